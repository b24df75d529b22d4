// A track's place along one axis of a map.

#include "field/field.h"

struct Span {
  Real index;      // of the cell, or of the nearest one if the track is outside
  Real start;      // that cell's lower face
  Real low, high;  // the faces on which a step must end
  Mask inside;

  // A track within the slack of a face belongs to the cell that it is heading into.
  GP_INLINE Span(const Options& options, int axis, const Real& x, const Real& heading, const Mask& by_cell) {
    const Real nudged = x + select(heading >= 0.0, options.slack, -options.slack);
    const Real cells = (nudged - options.low[axis]) * options.inverse_spacing[axis];
    index = floor(min(max(cells, 0.0), options.last_cell[axis]));
    start = options.low[axis] + index * options.spacing[axis];
    inside = (x >= options.low[axis] - options.slack) & (x <= options.high[axis] + options.slack);
    low = GP_STEPPER == GP_CELLS ? start : select(by_cell, start, options.low[axis]);
    high = start + options.spacing[axis];
    if (GP_STEPPER != GP_CELLS) high = select(by_cell, high, options.high[axis]);
    if (GP_OUTSIDE_ZERO) {
      const Mask below = x < options.low[axis];
      low = select(inside, low, select(below, -kFar, options.high[axis]));
      high = select(inside, high, select(below, options.low[axis], kFar));
    }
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
