// What every field gives, and the constant field.
//
// A Cell is the region in which the field is one smooth function. It has:
//   Cell(nodes, options, position, heading,   the cell that a track at `position` is about to cross; steps end on
//        by_cell)                             its faces where `by_cell` is set, and else only on the map's
//   inside                                    whether that lies within the map
//   at(position)                              the field, continued smoothly beyond the cell's faces
//   exit(path, options)                       where the step must end
//   beyond(position)                          how far a point lies past those faces

#include "generated/records.h"
#include "machine/nodes.h"
#include "stepping/crossing.h"

struct FieldSample {
  Vec3 value;             // tesla
  Vec3 by_x, by_y, by_z;  // tesla / mm
};

GP_INLINE FieldSample no_field() { return {zero_vector(), zero_vector(), zero_vector(), zero_vector()}; }

GP_INLINE Real gradient_squared(const FieldSample& b) {
  return dot(b.by_x, b.by_x) + dot(b.by_y, b.by_y) + dot(b.by_z, b.by_z);
}

// The nearest outer face of a map.
struct Edge {
  Vec3 normal;  // outward
  Real height;  // of the track above it
};

GP_INLINE Edge higher(const Edge& a, const Edge& b) {
  const Mask first = a.height > b.height;
  return {select(first, a.normal, b.normal), select(first, a.height, b.height)};
}

#if GP_FIELD == GP_CONSTANT
struct Cell {
  Vec3 field;
  Mask inside;

  GP_INLINE Cell(const Nodes&, const Options& options, const Vec3&, const Vec3&, const Mask&)
      : field{options.field[0], options.field[1], options.field[2]}, inside(true) {}

  GP_INLINE FieldSample at(const Vec3&, const Options&) const {
    return {field, zero_vector(), zero_vector(), zero_vector()};
  }

  GP_INLINE Crossing exit(const Path&, const Options&) const { return no_crossing(); }
  GP_INLINE Real beyond(const Vec3&) const { return 0.0; }
};
#endif
