// Tries a ray against all branches of a node at once, in SIMD lanes.

#include "navigation/ray.h"

typedef float Floats __attribute__((vector_size(4 * kBranches), aligned(4)));
typedef int Ints __attribute__((vector_size(4 * kBranches), aligned(4)));

// A bit for each lane that is negative.
GP_INLINE unsigned sign_bits(const Ints& lanes) {
#if defined(__AVX__)
  return __builtin_ia32_movmskps256(Floats(lanes));
#else
  unsigned bits = 0;
  GP_UNROLL for (int i = 0; i < kBranches; ++i) bits |= unsigned(lanes[i] < 0) << i;
  return bits;
#endif
}

GP_INLINE BoxHits intersect_boxes(const IndexNode& node, const Ray& ray, float from, float to) {
  Floats first = from - Floats{}, last = to - Floats{};
  GP_UNROLL for (int axis = 0; axis < 3; ++axis) {
    const Floats& near = *reinterpret_cast<const Floats*>(node.faces[ray.near_side[axis]][axis]);
    const Floats& far = *reinterpret_cast<const Floats*>(node.faces[1 - ray.near_side[axis]][axis]);
    const Floats in = (near - ray.near_origin[axis]) * ray.inverse[axis];
    const Floats out = (far - ray.far_origin[axis]) * ray.inverse[axis];
    first = in > first ? in : first;
    last = out < last ? out : last;
  }
  BoxHits hits;
  __builtin_memcpy(hits.entry, &first, sizeof first);
  __builtin_memcpy(hits.exit, &last, sizeof last);
  hits.met = sign_bits(first <= last);
  return hits;
}

GP_INLINE int lowest_bit(unsigned bits) { return __builtin_ctz(bits); }

// For each set of lanes, their numbers in order.
struct LaneLists {
  int of[1 << kBranches][kBranches] = {};

  constexpr LaneLists() {
    for (int set = 0; set < 1 << kBranches; ++set) {
      for (int lane = 0, count = 0; lane < kBranches; ++lane) {
        if (set >> lane & 1) of[set][count++] = lane;
      }
    }
  }
};
constexpr LaneLists kLaneLists;

// Copies the lanes of a set to the front of `to`, and may overwrite the rest of its kBranches places.
template <class Value>
GP_INLINE void compress_lanes(Value* to, const Value* from, unsigned set) {
#if defined(__AVX2__)
  *reinterpret_cast<Ints*>(to) = __builtin_ia32_permvarsi256(*reinterpret_cast<const Ints*>(from),
                                                             *reinterpret_cast<const Ints*>(kLaneLists.of[set]));
#else
  for (; set; set &= set - 1) *to++ = from[lowest_bit(set)];
#endif
}
