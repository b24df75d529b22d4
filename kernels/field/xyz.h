// Trilinear interpolation in one cell of a Cartesian map, with the interpolant's own gradient.

#include "field/grid_axis.h"

GP_INLINE Crossing xyz_exit(const AxisCell& x, const AxisCell& y, const AxisCell& z, const Path& p,
                            const Options& options) {
  return nearer(nearer(x.exit(options, {p.value.x, p.first.x, p.second.x, p.third.x}),
                       y.exit(options, {p.value.y, p.first.y, p.second.y, p.third.y})),
                z.exit(options, {p.value.z, p.first.z, p.second.z, p.third.z}));
}

GP_INLINE Edge xyz_edge(const Vec3& position, const Options& options) {
  return higher(higher(edge_along(options, 0, position.x, {1.0, 0.0, 0.0}),
                       edge_along(options, 1, position.y, {0.0, 1.0, 0.0})),
                edge_along(options, 2, position.z, {0.0, 0.0, 1.0}));
}

#if GP_FIELD == GP_XYZ
struct Cell {
  AxisCell x, y, z;
  Mask inside;
  Vec3 c[2][2][2];  // B = sum of c[i][j][k] u^i v^j w^k, with u, v, w from 0 to 1 across the cell

  GP_INLINE Cell(const Nodes& nodes, const Options& options, const Vec3& position, const Vec3& heading,
                 const Mask& by_cell)
      : x(options, 0, position.x, heading.x, by_cell),
        y(options, 1, position.y, heading.y, by_cell),
        z(options, 2, position.z, heading.z, by_cell),
        inside(x.inside & y.inside & z.inside) {
    const Nodes::Corner corner = nodes.corner(x.index, y.index, z.index);
    GP_UNROLL for (int i = 0; i < 2; ++i) {
      GP_UNROLL for (int j = 0; j < 2; ++j) {
        nodes.fetch_pair(corner, i, j, c[i][j]);
        c[i][j][1] = c[i][j][1] - c[i][j][0];
      }
      GP_UNROLL for (int k = 0; k < 2; ++k) c[i][1][k] = c[i][1][k] - c[i][0][k];
    }
    GP_UNROLL for (int j = 0; j < 2; ++j) {
      GP_UNROLL for (int k = 0; k < 2; ++k) c[1][j][k] = c[1][j][k] - c[0][j][k];
    }
  }

  GP_INLINE FieldSample at(const Vec3& position, const Options& options) const {
    const Real u = (position.x - x.start) * options.inverse_spacing[0];
    const Real v = (position.y - y.start) * options.inverse_spacing[1];
    const Real w = (position.z - z.start) * options.inverse_spacing[2];
    const Vec3 c00 = c[0][0][0] + w * c[0][0][1], c01 = c[0][1][0] + w * c[0][1][1];
    const Vec3 c10 = c[1][0][0] + w * c[1][0][1], c11 = c[1][1][0] + w * c[1][1][1];
    const Vec3 by_u = c10 + v * c11;
    const Vec3 by_v = c01 + u * c11;
    const Vec3 by_w = (c[0][0][1] + v * c[0][1][1]) + u * (c[1][0][1] + v * c[1][1][1]);
    return {(c00 + v * c01) + u * by_u, options.inverse_spacing[0] * by_u,
            options.inverse_spacing[1] * by_v, options.inverse_spacing[2] * by_w};
  }

  GP_INLINE Crossing exit(const Path& p, const Options& options) const {
    return xyz_exit(x, y, z, p, options);
  }

  GP_INLINE Real beyond(const Vec3& p) const { return max(max(x.beyond(p.x), y.beyond(p.y)), z.beyond(p.z)); }
};

// About how many faces a straight move crosses.
GP_INLINE Real cells_along(const Vec3& move, const Options& options) {
  return abs(move.x) * options.inverse_spacing[0] + abs(move.y) * options.inverse_spacing[1] +
         abs(move.z) * options.inverse_spacing[2];
}

GP_INLINE Edge nearest_edge(const Vec3& position, const Options& options) { return xyz_edge(position, options); }
#endif
