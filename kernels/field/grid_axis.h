// A track's cell along one axis of a map.

#include "field/field.h"

struct AxisCell {
  Real index;      // of the cell, or of the nearest one if the track is outside
  Real start;      // that cell's lower face
  Real low, high;  // the faces on which a step must end
  Mask inside;

  AxisCell() = default;

  static GP_INLINE Real cell_at(const Options& options, int axis, const Real& x) {
    return floor(min(max((x - options.low[axis]) * options.inverse_spacing[axis], 0.0), options.last_cell[axis]));
  }

  // A track within the slack of a face belongs to the cell that it is heading into.
  GP_INLINE AxisCell(const Options& options, int axis, const Real& x, const Real& heading, const Mask& by_cell) {
    const Real nudged = x + select(heading >= 0.0, options.slack, -options.slack);
    index = cell_at(options, axis, nudged);
    GP_ASSERT(true, (index >= 0.0) & (index <= options.last_cell[axis]));
    start = options.low[axis] + index * options.spacing[axis];
    inside = (x >= options.low[axis] - options.slack) & (x <= options.high[axis] + options.slack);
    low = GP_STEPPER == GP_CELLS ? start : select(by_cell, start, options.low[axis]);
    high = start + options.spacing[axis];
    if (GP_STEPPER != GP_CELLS) high = select(by_cell, high, options.high[axis]);
    if (GP_OUTSIDE_ZERO || GP_MAGNETS) {
      const Mask below = x < options.low[axis];
      low = select(inside, low, select(below, -kFar, options.high[axis]));
      high = select(inside, high, select(below, options.low[axis], kFar));
    }
  }

  // Lets a step go some cells further. A track that is outside the map along another axis meets no face along this one.
  GP_INLINE void widen(const Options& options, int axis, const Real& cells, const Mask& within_map) {
    const Real more = max(cells, 0.0) * options.spacing[axis];
    low = select(within_map, max(low - more, options.low[axis]), select(inside, -kFar, low));
    high = select(within_map, min(high + more, options.high[axis]), select(inside, kFar, high));
  }

  // A cell and the fraction across it: the point's own if the step `spans_cells`, and else the step's first.
  GP_INLINE void locate(const Options& options, int axis, const Real& x, const Mask& spans_cells, Real& cell,
                        Real& u) const {
    cell = select(spans_cells, cell_at(options, axis, x), index);
    u = (x - (options.low[axis] + cell * options.spacing[axis])) * options.inverse_spacing[axis];
  }

  GP_INLINE Crossing exit(const Options& options, const Profile& x) const {
    return exit_from(x, low, high, options.slack);
  }

  GP_INLINE Real beyond(const Real& x) const { return max(x - high, low - x); }
};

GP_INLINE Edge edge_along(const Options& options, int axis, const Real& x, const Vec3& unit) {
  const Real above = x - options.high[axis], below = options.low[axis] - x;
  return {select(above > below, 1.0, -1.0) * unit, max(above, below)};
}
