// The jump of the field to zero at a map's edge, for tracks that carry on outside.

#include "field/sum.h"
#include "stepping/track.h"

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

GP_INLINE void jump_at(const Edge& edge, const Vec3& field, const Mask& crossed, const Mask& enters, int part,
                       Track& track, Transport& transport, const World& world) {
  State& state = track.state;
  const Real incidence = dot(edge.normal, state.direction), sign = select(enters, 1.0, -1.0);
  const Vec3 curvature = (state.qop * track.coupling) * cross(state.direction, field);
  const Mask usable = crossed & (abs(incidence) > 1e-6);
  const EdgeJump map = {select(usable, 1.0 / incidence, 0.0) * edge.normal,
                        select(usable, sign * curvature, zero_vector()), 1.0};
  transport.apply(map, NoSources{});
  // The step ended a little off the edge; that stretch had the wrong side's curvature.
  const Vec3 turned = state.direction + select(usable, edge.height / incidence, 0.0) * map.jump;
#if GP_FIELD_COLUMNS
  Vec3& by_scale = transport.column[kQopColumn + 1 + part].direction;
  by_scale = by_scale + (turned - state.direction);
#endif
#if GP_NOISE
  // The jump shifts no varied track, so all stay in the curvilinear plane.
  transport.noise.transport(usable, Axes(state.direction, map), map.gain,
                              CurvilinearPlane({turned, zero_vector(), 0.0}), world.options);
#endif
  state.direction = turned;
}

#if GP_MAGNETS
GP_INLINE void cross_edge(Track& track, Transport& transport, const Cell& cell, const World& world) {
  const Mask some = track.running() & (track.steps > 0.0) & (cell.bits != track.inside);
  const Vec3& position = track.state.position;
  GP_ROLLED for (int i = 0; any(some) && i < cell.count; ++i) {
    const MagnetCell& part = cell.cells[i];
    const Mask crossed = some & (part.inside ^ Cell::has_bit(track.inside, i));
    if (!any(crossed)) continue;
    const Vec3 field = part.at(cell.magnets[i], position, crossed).value;
    jump_at(nearest_edge(cell.magnets[i], position), field, crossed, part.inside, i, track, transport, world);
  }
  track.inside = select(track.running(), cell.bits, track.inside);
}
#elif GP_OUTSIDE_ZERO
GP_INLINE void cross_edge(Track& track, Transport& transport, const Cell& cell, const World& world) {
  const Options& options = world.options;
  const Mask crossed = track.running() & (track.steps > 0.0) & (cell.inside ^ (track.inside > 0.0));
  track.inside = select(track.running(), select(cell.inside, 1.0, 0.0), track.inside);
  if (!any(crossed)) return;
  const Vec3& position = track.state.position;
  jump_at(nearest_edge(position, options), cell.at(position, options).value, crossed, cell.inside, 0, track,
          transport, world);
}
#endif
