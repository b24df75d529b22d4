// Tries a ray against all branches of a node at once, in SIMD lanes.

#include "navigation/ray.h"

GP_INLINE Passage pass_through(const IndexNode& node, const Ray& ray, float from, float to) {
  typedef float Floats __attribute__((vector_size(4 * kBranches), aligned(4)));
  Floats first = from - Floats{}, last = to - Floats{};
  GP_UNROLL for (int axis = 0; axis < 3; ++axis) {
    const Floats& near = *reinterpret_cast<const Floats*>(node.faces[ray.near_side[axis]][axis]);
    const Floats& far = *reinterpret_cast<const Floats*>(node.faces[1 - ray.near_side[axis]][axis]);
    const Floats in = (near - ray.near_origin[axis]) * ray.inverse[axis];
    const Floats out = (far - ray.far_origin[axis]) * ray.inverse[axis];
    first = in > first ? in : first;
    last = out < last ? out : last;
  }
  Passage passage;
  memcpy(passage.entry, &first, sizeof first);
  memcpy(passage.exit, &last, sizeof last);
#if defined(__AVX__)
  passage.met = __builtin_ia32_movmskps256(Floats(first <= last));
#else
  passage.met = 0;
  GP_UNROLL for (int i = 0; i < kBranches; ++i) passage.met |= unsigned(first[i] <= last[i]) << i;
#endif
  return passage;
}

GP_INLINE int lowest_bit(unsigned bits) { return __builtin_ctz(bits); }
