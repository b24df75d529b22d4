// The modules that a step may cross. A GPU's thread has no memory to spare, and walks the tree each time.

#include "navigation/index.h"
#include "navigation/module.h"

class Lookout {
 public:
  GP_INLINE void follow(const Arc&, Real length, Real) { length_ = length; }

  template <class Consider>
  GP_INLINE void each(const Search& search, const Arc& arc, float from, const float& to, const Consider& consider) {
    walk(search.nodes, arc, length_, from, to, consider);
  }

 private:
  Real length_;
};
