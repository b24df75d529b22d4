// Tries a ray against all branches of a node at once, in SIMD lanes.

#include "navigation/ray.h"

// Returns a bit for each branch that the ray is within somewhere between `from` and `to`, and where it enters each.
GP_INLINE unsigned enter_branches(const IndexNode& node, const Ray& ray, float from, float to, float (&entry)[kBranches]) {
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
  memcpy(entry, &first, sizeof entry);
#if defined(__AVX__)
  return __builtin_ia32_movmskps256(Floats(first <= last));
#else
  unsigned bits = 0;
  GP_UNROLL for (int i = 0; i < kBranches; ++i) bits |= unsigned(first[i] <= last[i]) << i;
  return bits;
#endif
}

GP_INLINE int lowest_bit(unsigned bits) { return __builtin_ctz(bits); }
