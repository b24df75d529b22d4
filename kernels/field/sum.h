// The field of several magnets and a constant. Here the `nodes` of the world point to the list of magnets.

#include "field/magnet.h"

#if GP_MAGNETS
struct Cell {
  const Magnet* magnets;
  int count;
  MagnetCell cells[GP_FIELD == GP_SUM ? kMostMagnets : 1];
  Real bits;  // one for each magnet that the track is in
  Mask inside, in_gap;

  GP_INLINE Cell(const Nodes& nodes, const Options& options, const Vec3& position, const Vec3& heading, const Mask&)
      : magnets(static_cast<const Magnet*>(nodes.address())),
        count(GP_FIELD == GP_SUM ? int(options.magnets) : 1),
        bits(0.0),
        in_gap(false) {
    GP_ROLLED for (int i = 0; i < count; ++i) {
      MagnetCell& part = cells[i];
      part.enter(magnets[i], position, heading);
      bits = bits + select(part.inside, double(1 << i), 0.0);
      in_gap = in_gap | (part.inside & (part.safe_step < 0.0));
    }
    inside = (bits > 0.0) | Mask(options.field[0] != 0 || options.field[1] != 0 || options.field[2] != 0);
  }

  static GP_INLINE Mask has_bit(const Real& bits, int i) {
    const Real half = bits * (0.5 / (1 << i));
    return half - floor(half) >= 0.5;
  }

  // On an edge, the magnets that count are those that the last step was in.
  GP_INLINE void act_as(const Real& last_bits) {
    GP_ROLLED for (int i = 0; i < count; ++i) cells[i].acts = has_bit(last_bits, i);
  }

  // With a column of derivatives for each part, it also gives the field of each. The constant is the last.
  GP_CALLED FieldSample at(const Vec3& position, const Options& options, Vec3* parts = nullptr) const {
    FieldSample sum = no_field();
    sum.value = {options.field[0], options.field[1], options.field[2]};
#if GP_FIELD_COLUMNS > 1
    GP_UNROLL for (int i = 0; i < GP_FIELD_COLUMNS; ++i) parts[i] = i < count ? zero_vector() : sum.value;
#endif
    GP_ROLLED for (int i = 0; i < count; ++i) {
      if (!any(cells[i].acts)) continue;
      const FieldSample b = cells[i].at(magnets[i], position, cells[i].acts);
      if (GP_FIELD_COLUMNS > 1) parts[i] = b.value;
      sum = {sum.value + b.value, sum.by_x + b.by_x, sum.by_y + b.by_y, sum.by_z + b.by_z};
    }
    return sum;
  }

  GP_INLINE Crossing exit(const Path& path, const Options&) const {
    Crossing first = no_crossing();
    GP_ROLLED for (int i = 0; i < count; ++i) first = nearer(first, cells[i].exit(magnets[i], path));
    return first;
  }

  GP_INLINE Real beyond(const Vec3& position) const {
    Real most = -kFar;
    GP_ROLLED for (int i = 0; i < count; ++i) most = max(most, cells[i].beyond(magnets[i], position));
    return most;
  }
};
#endif
