// What every field gives, and the constant field.
//
// A Cell is the region in which the field is one smooth function. It has:
//   Cell(nodes, options, position, heading)   the cell that a track at `position` is about to cross
//   inside                                    whether that lies within the map
//   at(position)                              the field, continued smoothly beyond the cell's faces
//   exit(path, options)                       where the step must end

struct FieldSample {
  Vec3 value;             // tesla
  Vec3 by_x, by_y, by_z;  // tesla / mm
};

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

  GP_INLINE Cell(const Nodes&, const Options& options, const Vec3&, const Vec3&)
      : field{options.field[0], options.field[1], options.field[2]}, inside(true) {}

  GP_INLINE FieldSample at(const Vec3&, const Options&) const {
    return {field, zero_vector(), zero_vector(), zero_vector()};
  }

  GP_INLINE Crossing exit(const Path&, const Options&) const { return no_crossing(); }
};
#endif
