// The modules that a step may cross. A GPU's thread has no memory to spare, and walks the tree each time.

#include "navigation/index.h"
#include "navigation/module.h"

struct Candidates {
  Real length, padding;

  GP_INLINE void follow(const Arc&, Real step_length, Real, Real wider) { length = step_length, padding = wider; }

  template <class Consider>
  GP_INLINE void each(const Search& search, const Arc& arc, float from, const float& to, const Consider& consider) {
    walk(search.nodes, arc, length, padding, from, to, consider);
  }
};
