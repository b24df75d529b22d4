// Interpolation as a weighted sum of neighbouring nodes: two along each axis if linear, and four if cubic.
// Those four are two values and two slopes. In a cubic map's table, each node is followed along z by all its slopes.

#include "field/field.h"

template <int N>
struct Weights {
  Real value[N], slope[N];  // the slope is by the coordinate, in 1 / mm

  GP_INLINE Weights(const Real& u, const Real& per_mm) {
    const Real v = 1.0 - u;
    if constexpr (N == 2) {
      value[0] = v, value[1] = u, slope[0] = -per_mm, slope[1] = per_mm;
    } else {
      const Real both = u * v, rise = u * u * (3.0 - 2.0 * u), rate = 6.0 * both * per_mm;
      value[0] = 1.0 - rise, value[1] = both * v, value[2] = rise, value[3] = -(both * u);
      slope[0] = -rate, slope[1] = v * (1.0 - 3.0 * u) * per_mm;
      slope[2] = rate, slope[3] = u * (3.0 * u - 2.0) * per_mm;
    }
  }
};

struct Blended {
  Vec3 value, by_z;
};

template <int N, bool IsRz>
constexpr int kEntries = N == 2 ? 1 : IsRz ? 4 : 8;  // of a node in the table

template <int N, bool IsRz>
GP_INLINE Vec3 neighbour(const Nodes& nodes, const Nodes::Corner& corner, int i, int j, int k) {
  if constexpr (N == 2) return nodes.fetch(corner, i, j, k);
  constexpr int kEach = kEntries<N, IsRz>;
  return nodes.fetch(corner, i >> 1, j >> 1, (k >> 1) * kEach + (i & 1) * (kEach / 2) + (j & 1) * 2 + (k & 1));
}

template <int N, bool IsRz>
GP_INLINE Blended blend_line(const Nodes& nodes, const Nodes::Corner& corner, int i, int j, const Weights<N>& z) {
  const Vec3 first = neighbour<N, IsRz>(nodes, corner, i, j, 0);
  Blended sum = {z.value[0] * first, z.slope[0] * first};
  GP_UNROLL for (int k = 1; k < N; ++k) {
    const Vec3 node = neighbour<N, IsRz>(nodes, corner, i, j, k);
    sum = {sum.value + z.value[k] * node, sum.by_z + z.slope[k] * node};
  }
  return sum;
}

// An rz map has no second axis, and its first is the radius.
template <int N, bool IsRz>
GP_INLINE FieldSample blend(const Nodes& nodes, const Real (&index)[3], const Real (&u)[3], const Options& options) {
  const Nodes::Corner corner = nodes.corner(index[0], index[1], double(kEntries<N, IsRz>) * index[2]);
  if constexpr (N == 4 && !IsRz) {  // a fine map is far larger than the cache
    GP_UNROLL for (int row = 0; row < 4; ++row) nodes.fetch_early(corner, row / 2, row % 2);
  }
  const Weights<N> x(u[0], options.inverse_spacing[0]), y(u[1], options.inverse_spacing[1]);
  const Weights<N> z(u[2], options.inverse_spacing[2]);
  FieldSample sum = no_field();
  GP_ROLLED for (int i = 0; i < N; ++i) {
    Blended plane = {zero_vector(), zero_vector()};
    Vec3 by_y = zero_vector();
    if constexpr (IsRz) {
      plane = blend_line<N, IsRz>(nodes, corner, i, 0, z);
    } else {
      GP_ROLLED for (int j = 0; j < N; ++j) {
        const Blended line = blend_line<N, IsRz>(nodes, corner, i, j, z);
        plane = {plane.value + y.value[j] * line.value, plane.by_z + y.value[j] * line.by_z};
        by_y = by_y + y.slope[j] * line.value;
      }
    }
    sum = {sum.value + x.value[i] * plane.value, sum.by_x + x.slope[i] * plane.value, sum.by_y + x.value[i] * by_y,
           sum.by_z + x.value[i] * plane.by_z};
  }
  return sum;
}
