// The modules that a step may cross. A GPU's thread has no memory to spare, and walks the tree each time.

#include "navigation/index.h"
#include "navigation/search.h"

struct Candidates {
  Real padding;

  GP_INLINE void follow(Mask, const Arc&, Real, Real, Real wider) { padding = wider; }
  GP_INLINE void note_crossed(Mask, Real) {}

  template <class Consider>
  GP_INLINE void each(const Search& search, Mask wanted, const Query& query, const Consider& consider) {
    if (!any(wanted)) return;
    int last = -1;  // a module may have several boxes
    walk(search.nodes, query.arc, query.length, padding, query.from, query.to, [&](int module) {
      GP_RELOAD;
      if (module != last) consider(wanted, double(last = module));
    });
  }
};
