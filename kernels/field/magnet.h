// One map of a sum, which may be placed, be cubic, or have gaps.

#include "field/blend.h"
#include "field/rz.h"
#include "field/xyz.h"

#if GP_MAGNETS
// gpuprop/backends/codegen/layout.py fills it.
struct Magnet {
  unsigned long long nodes, safe_step;  // addresses or textures; the second may be 0
  int stride[2], ring, cubic, moved, unused;
  Scalar offset[3], rotation[3][3];
  Scalar shift[3];  // of its faces alone, so that a track on a seam between two magnets is in just one
  Options options;  // of its own grid

  GP_INLINE bool is_rz() const { return GP_FIELD == GP_SUM ? ring : GP_FIELD == GP_CUBIC_RZ; }
  GP_INLINE bool is_cubic() const { return GP_FIELD != GP_SUM || cubic; }
  GP_INLINE Vec3 row(int i) const { return {rotation[i][0], rotation[i][1], rotation[i][2]}; }

  GP_INLINE Vec3 inward(const Vec3& v) const { return moved ? v.x * row(0) + v.y * row(1) + v.z * row(2) : v; }
  GP_INLINE Vec3 outward(const Vec3& v) const {
    return moved ? Vec3{dot(row(0), v), dot(row(1), v), dot(row(2), v)} : v;
  }
  GP_INLINE Vec3 local(const Vec3& point) const { return inward(point - Vec3{offset[0], offset[1], offset[2]}); }
  GP_INLINE Vec3 among_faces(const Vec3& point) const { return local(point) - Vec3{shift[0], shift[1], shift[2]}; }

  GP_INLINE FieldSample outward(const FieldSample& b) const {
    if (!moved) return b;
    const auto by = [&](const Vec3& along) { return outward(along.x * b.by_x + along.y * b.by_y + along.z * b.by_z); };
    return {outward(b.value), by(row(0)), by(row(1)), by(row(2))};
  }
};

// A track's cell in one magnet, for one step.
struct MagnetCell {
  AxisCell x, y, z;  // in an rz map, x is the radius
  Vec3 departure;    // the radial direction of a track that is on the axis
  Real safe_step;    // how many cells further the step may go along each axis; negative in a gap
  Mask inside, acts;

  GP_INLINE void enter(const Magnet& magnet, const Vec3& position, const Vec3& direction) {
    const Options& options = magnet.options;
    const Vec3 point = magnet.among_faces(position), heading = magnet.inward(direction);
    const Mask by_cell(true);
    z = AxisCell(options, 2, point.z, heading.z, by_cell);
    if (magnet.is_rz()) {
      x = y = AxisCell(options, 0, radius_of(point), transverse_dot(point, heading), by_cell);
      y.index = 0.0, departure = departure_of(heading);
    } else {
      x = AxisCell(options, 0, point.x, heading.x, by_cell), y = AxisCell(options, 1, point.y, heading.y, by_cell);
    }
    acts = inside = x.inside & y.inside & z.inside;
    safe_step = 0.0;
    if (magnet.safe_step && any(inside)) {
      const Nodes table = Nodes::at(magnet.safe_step, options.stride);
      safe_step = table.fetch(table.corner(x.index, y.index, z.index), 0, 0, 0).x;
    }
    x.widen(options, 0, safe_step, inside), y.widen(options, 1, safe_step, inside);
    z.widen(options, 2, safe_step, inside);
  }

  // With a safe step of 0 it continues the cell's own polynomial beyond its faces. It is zero in a gap.
  GP_INLINE FieldSample at(const Magnet& magnet, const Vec3& position, const Mask& wanted) const {
    const Options& options = magnet.options;
    const Nodes nodes = Nodes::at(magnet.nodes, magnet.stride);
    const Vec3 point = magnet.local(position);
    const Mask spans_cells = safe_step > 0.0;
    Real index[3] = {0.0, 0.0, 0.0}, u[3] = {0.0, 0.0, 0.0};
    z.locate(options, 2, point.z, spans_cells, index[2], u[2]);
    FieldSample b;
    if (magnet.is_rz()) {
      const Real radius = radius_of(point);
      x.locate(options, 0, radius, spans_cells, index[0], u[0]);
      b = magnet.is_cubic() ? blend<4, true>(nodes, index, u, options) : blend<2, true>(nodes, index, u, options);
      b = revolved(point, radius, departure, b.value, b.by_x, b.by_z);
    } else {
      x.locate(options, 0, point.x, spans_cells, index[0], u[0]);
      y.locate(options, 1, point.y, spans_cells, index[1], u[1]);
      b = magnet.is_cubic() ? blend<4, false>(nodes, index, u, options) : blend<2, false>(nodes, index, u, options);
    }
    const Mask counts = wanted & (b.value.z == b.value.z);
    const auto kept = [&](const Vec3& v) { return select(counts, v, zero_vector()); };
    return magnet.outward(FieldSample{kept(b.value), kept(b.by_x), kept(b.by_y), kept(b.by_z)});
  }

  GP_INLINE Crossing exit(const Magnet& magnet, const Path& p) const {
    const Vec3 point = magnet.among_faces(p.value);
    const Path own = {point, magnet.inward(p.first), magnet.inward(p.second), magnet.inward(p.third)};
    if (magnet.is_rz()) return rz_exit(x, z, own, inside & (safe_step == 0.0), magnet.options);
    return xyz_exit(x, y, z, own, magnet.options);
  }

  // How far a point lies past where the step may end at the most.
  GP_INLINE Real beyond(const Magnet& magnet, const Vec3& position) const {
    const Vec3 p = magnet.among_faces(position);
    const Real across = magnet.is_rz() ? x.beyond(radius_of(p)) : max(x.beyond(p.x), y.beyond(p.y));
    return max(across, z.beyond(p.z)) - magnet.options.overrun;
  }
};

GP_INLINE Edge nearest_edge(const Magnet& magnet, const Vec3& position) {
  const Vec3 point = magnet.local(position);
  const Edge edge = magnet.is_rz() ? rz_edge(point, magnet.options) : xyz_edge(point, magnet.options);
  return {magnet.outward(edge.normal), edge.height};
}
#endif
