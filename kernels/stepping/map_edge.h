// The jump of the field to zero at a map's edge, for tracks that carry on outside.

#include "field/rz.h"
#include "field/xyz.h"
#include "stepping/track.h"

#if GP_OUTSIDE_ZERO
// A shifted track meets the edge earlier or later, and so bends for a different length.
struct EdgeJump {
  Vec3 delay;  // path length gained beyond the edge per unit of shift
  Vec3 jump;   // of the curvature
  Real gain;

  template <class Qop>
  GP_INLINE void operator()(Column& column, const Qop&) const {
    column.direction = column.direction + dot(delay, column.position) * jump;
  }
};

GP_INLINE void cross_edge(Track& track, Transport& transport, const Cell& cell,
                          const Options& options) {
  const Mask crossed = track.running() & (track.steps > 0.0) & (cell.inside ^ (track.inside > 0.0));
  track.inside = select(track.running(), select(cell.inside, 1.0, 0.0), track.inside);
  if (!any(crossed)) return;

  State& state = track.state;
  const Edge edge = nearest_edge(state.position, options);
  const Real incidence = dot(edge.normal, state.direction);
  const Real sign = select(cell.inside, 1.0, -1.0);
  const Vec3 curvature = (state.qop * track.coupling) *
                         cross(state.direction, cell.at(state.position, options).value);
  const Mask usable = crossed & (abs(incidence) > 1e-6);
  const EdgeJump map = {select(usable, 1.0 / incidence, 0.0) * edge.normal,
                        select(usable, sign * curvature, zero_vector()), 1.0};
  transport.apply(map);
  // The step ended a little off the edge; that stretch had the wrong side's curvature.
  state.direction = state.direction + select(usable, edge.height / incidence, 0.0) * map.jump;
}
#endif
