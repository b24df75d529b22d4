// Bilinear interpolation of (Br, Bz) in one cell of an rz map, with the interpolant's own gradient.
// The nodes are stored as a Cartesian map of shape (nr, 1, nz) that holds (Br, 0, Bz).

#include "field/grid_axis.h"

GP_INLINE Real radius_of(const Vec3& v) { return sqrt(v.x * v.x + v.y * v.y); }
GP_INLINE Real transverse_dot(const Vec3& a, const Vec3& b) { return a.x * b.x + a.y * b.y; }
GP_INLINE Vec3 departure_of(const Vec3& heading) { return (1.0 / max(radius_of(heading), 1e-15)) * heading; }

// The Cartesian field, from (Br, 0, Bz) and its derivatives.
GP_INLINE FieldSample revolved(const Vec3& position, const Real& radius, const Vec3& departure, const Vec3& b,
                               const Vec3& by_r, const Vec3& by_z) {
  const Mask on_axis = radius < 1e-12;
  const Real inverse = 1.0 / radius;
  const Real ex = select(on_axis, departure.x, position.x * inverse);
  const Real ey = select(on_axis, departure.y, position.y * inverse);
  const Real spread = select(on_axis, by_r.x, b.x * inverse);  // Br / r
  const Real excess = by_r.x - spread;
  return {{b.x * ex, b.x * ey, b.z},
          {spread + excess * ex * ex, excess * ex * ey, by_r.z * ex},
          {excess * ex * ey, spread + excess * ey * ey, by_r.z * ey},
          {by_z.x * ex, by_z.x * ey, by_z.z}};
}

GP_INLINE Crossing rz_exit(const AxisCell& r, const AxisCell& z, const Path& p, const Mask& limit_near_axis,
                           const Options& options) {
  // Half the squared radius, unlike the radius, is a polynomial along a straight track.
  const Real radius = radius_of(p.value);
  const Profile area = {0.5 * radius * radius, transverse_dot(p.value, p.first),
                        transverse_dot(p.first, p.first) + transverse_dot(p.value, p.second),
                        3.0 * transverse_dot(p.first, p.second) + transverse_dot(p.value, p.third)};
  const Crossing ring = exit_from(area, select(r.low > 0.0, 0.5 * r.low * r.low, -kFar),
                                  min(0.5 * r.high * r.high, kFar), options.slack * (radius + options.slack));
  // The gradient turns with the azimuth, fast near the axis, and the error estimate is blind to it.
  const Real turn = max(0.5 * radius, options.axis_step) / max(radius_of(p.first), 1e-9);
  return nearer(nearer(ring, {select(limit_near_axis, turn, kFar), 1.0, 0.0}),
                z.exit(options, {p.value.z, p.first.z, p.second.z, p.third.z}));
}

GP_INLINE Edge rz_edge(const Vec3& position, const Options& options) {
  const Real radius = max(radius_of(position), 1e-12);
  Edge ring = edge_along(options, 0, radius, {position.x / radius, position.y / radius, 0.0});
  if (options.low[0] == 0) ring = {{position.x / radius, position.y / radius, 0.0}, radius - options.high[0]};
  return higher(ring, edge_along(options, 2, position.z, {0.0, 0.0, 1.0}));
}

#if GP_FIELD == GP_RZ
struct Cell {
  AxisCell r, z;
  Mask inside;
  Vec3 c[2][2];     // (Br, 0, Bz) = sum of c[i][k] u^i w^k
  Vec3 departure;   // the radial direction of a track that is on the axis

  GP_INLINE Cell(const Nodes& nodes, const Options& options, const Vec3& position, const Vec3& heading,
                 const Mask& by_cell)
      : r(options, 0, radius_of(position), transverse_dot(position, heading), by_cell),
        z(options, 2, position.z, heading.z, by_cell),
        inside(r.inside & z.inside) {
    const Nodes::Corner corner = nodes.corner(r.index, 0.0, z.index);
    GP_UNROLL for (int i = 0; i < 2; ++i) {
      c[i][0] = nodes.fetch(corner, i, 0, 0);
      c[i][1] = nodes.fetch(corner, i, 0, 1) - c[i][0];
    }
    GP_UNROLL for (int k = 0; k < 2; ++k) c[1][k] = c[1][k] - c[0][k];
    departure = departure_of(heading);
  }

  GP_INLINE FieldSample at(const Vec3& position, const Options& options) const {
    const Real radius = radius_of(position);
    const Real u = (radius - r.start) * options.inverse_spacing[0];
    const Real w = (position.z - z.start) * options.inverse_spacing[2];
    const Vec3 by_u = c[1][0] + w * c[1][1];
    const Vec3 b = (c[0][0] + w * c[0][1]) + u * by_u;
    const Vec3 by_r = options.inverse_spacing[0] * by_u;
    const Vec3 by_z = options.inverse_spacing[2] * (c[0][1] + u * c[1][1]);
    return revolved(position, radius, departure, b, by_r, by_z);
  }

  GP_INLINE Crossing exit(const Path& p, const Options& options) const {
    return rz_exit(r, z, p, Mask(true), options);
  }

  GP_INLINE Real beyond(const Vec3& p) const { return max(r.beyond(radius_of(p)), z.beyond(p.z)); }
};

// About how many faces a straight move crosses.
GP_INLINE Real cells_along(const Vec3& move, const Options& options) {
  return radius_of(move) * options.inverse_spacing[0] + abs(move.z) * options.inverse_spacing[2];
}

GP_INLINE Edge nearest_edge(const Vec3& position, const Options& options) { return rz_edge(position, options); }
#endif
