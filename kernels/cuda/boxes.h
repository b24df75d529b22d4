// Tries a ray against the branches of a node, in one thread.

#include "navigation/ray.h"

GP_INLINE BoxHits intersect_boxes(const IndexNode& node, const Ray& ray, float from, float to) {
  BoxHits hits;
  hits.met = 0;
  GP_UNROLL for (int i = 0; i < kBranches; ++i) {
    float first = from, last = to;
    GP_UNROLL for (int axis = 0; axis < 3; ++axis) {
      first = fmaxf((node.faces[ray.near_side[axis]][axis][i] - ray.near_origin[axis]) * ray.inverse[axis], first);
      last = fminf((node.faces[1 - ray.near_side[axis]][axis][i] - ray.far_origin[axis]) * ray.inverse[axis], last);
    }
    hits.entry[i] = first, hits.exit[i] = last;
    hits.met |= unsigned(first <= last) << i;
  }
  return hits;
}

GP_INLINE int lowest_bit(unsigned bits) { return 31 - __clz(bits & -bits); }
