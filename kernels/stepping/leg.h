// The order of calls: begin_track, and then for each leg begin_leg, advance while it is running, and end_leg.
// Its free state goes straight from one leg into the next, so a singular frame does no harm.

#include "generated/leg.h"
#include "material/layer.h"
#include "stepping/loop.h"

template <class Record>
GP_INLINE void put(const Tile& tile, int first, const Record& record) {
  const Real* words = reinterpret_cast<const Real*>(&record);
  GP_UNROLL for (int i = 0; i < kWordsOf<Record>; ++i) tile.set(first + i, words[i]);
}

template <class Record>
GP_INLINE Record get(const Tile& tile) {
  Words<kWordsOf<Record>> words;
  GP_UNROLL for (int i = 0; i < kWordsOf<Record>; ++i) words.at[i] = tile.get(i);
  return recast<Record>(words);
}

GP_INLINE Real number_at(const Table& table, Index index) { return load<1>(table, index).at[0]; }

GP_INLINE void begin_track(PropagationState& propagation, const Start& start) {
  Track& track = propagation.track;
  track.state = start.state, track.status = start.status;
  track.coupling = select(start.species.charge == 0.0, 0.0, kTesla);
  track.species = start.species;
}

// Only the ends of legs use the depth of material so far, so it is kept out of the PropagationState.
GP_INLINE void begin_track(PropagationState& propagation, Depth& depth, const Tile& tile, const Batch& batch,
                           Index track) {
  begin_track(propagation, get<Start>(tile));
  depth = GP_NOISE || GP_LAYERS ? recast<Depth>(load<kWordsOf<Depth>>(batch.depth, track)) : Depth{0.0, 0.0, 0.0, 0.0};
}

// A track whose last leg failed keeps that status, and this leg has no length.
GP_INLINE void start_stepping(Track& track, const Aim& aim, const Real& volume, const World& world) {
  const Mask goes_on = track.status == kOk;
  track.status = select(goes_on, select(aim.valid, kRunning, kInvalidInput), track.status);
  track.target = aim.target, track.sense = aim.sense;
  track.path_length = select(goes_on, 0.0, not_a_number());
  track.overshot = track.steps = track.step_size = 0.0;

  const Path straight = {track.state.position, track.state.direction, zero_vector(), zero_vector()};
  const Real f = target_profile(track.target, straight, 0.0).value;
  track.side = select(track.target.kind == kLine, -track.sense, select(f < 0.0, -1.0, 1.0));
  track.armed = select(track.side * f > 0.0, 1.0, 0.0);
#if GP_STEPPER == GP_PAPER
  track.rough_path = 0.0;
#endif
#if GP_OUTSIDE_ZERO || GP_MAGNETS
  track.inside = 0.0;
#endif
#if GP_LOSS_TABLE
  track.curve.middle = 0.0;  // of no piece
#endif
#if GP_MATERIAL
  track.volume = volume;
  track.follow_loss(world);
  track.loss = track.medium(world).loss_at(track.state.qop);
  track.inverse_first_rate = select(abs(track.loss.rate) > 1e-30, 1.0 / track.loss.rate, 0.0);
#endif
#if GP_NOISE
  track.first_qop = track.state.qop;
#endif
#if GP_TIME
  track.time = {0.0, 0.0};
#endif
}

GP_INLINE void begin_leg(PropagationState& propagation, const Leg& leg, const Basis& basis, const World& world) {
  Track& track = propagation.track;
  propagation.transport.reset(basis);
  start_stepping(track, first_aim(leg, track.state, track.species, world.options.sense), leg.volume, world);
}

// Gives the tracks that have gone a known length their surface as the target. Those that are not yet on it run again.
GP_INLINE void turn_to_surface(Track& track, const Leg& leg, const Options& options) {
  const Mask due = (track.status == kOk) & turns_to_surface(leg) & (track.target.kind == kPath);
  if (!any(due)) return;
  const Target surface = aim_at(leg.surface, track.state, track.sense).target;
  track.target = {select(due, surface.kind, track.target.kind), select(due, surface.center, track.target.center),
                  select(due, surface.axis, track.target.axis), select(due, surface.size, track.target.size)};
  const Path straight = {track.state.position, track.state.direction, zero_vector(), zero_vector()};
  const Profile f = target_profile(track.target, straight, 0.0);
  const Real error = max(10.0 * Real(options.tolerance), 2.0 * rounding_of(track.target, track.state.position));
  track.status = select(due & is_off_surface(f.value, f.first, error), kRunning, track.status);
  track.side = select(track.sense * f.first > 0.0, -1.0, 1.0);
  track.step_size = 0.0;  // the last one depends on how long the other lanes went on
  track.armed = 1.0, track.overshot = select(track.side * f.value < 0.0, 1.0, 0.0);
}

GP_INLINE void put_noise(const Track& track, Depth& depth, const Transport& transport, const FinalStep& last,
                         const World& world, const Tile& end) {
#if GP_NOISE
  const AddedDepth now = add_depth(depth, track.first_qop, track.state.qop, abs(track.path_length),
                                   transport.noise.kicks, track.species, world.material(track.volume));
  depth = now.depth;
  const Noise& noise = transport.noise;
  const Real scattering = world.options.scattering * now.weight, straggling = world.options.straggling;
  struct {
    State axis[kNoiseRows];
    Symmetric<kNoiseRows> covariance;
  } added;
  const Axes axes(last.direction, last.final_step);
  GP_UNROLL for (int j = 0; j < 5; ++j) {
    added.axis[j] = {axes.column[j].position, axes.column[j].direction, j < 4 ? 0.0 : last.final_step.gain};
  }
  if (GP_TIME) added.axis[kNoiseRows - 1] = last.by_path;
  GP_UNROLL for (int i = 0; i < added.covariance.kEntries; ++i) {
    added.covariance.upper[i] = scattering * noise.scattering.upper[i] + straggling * noise.straggling.upper[i];
  }
  put(end, kEndNoise, added);
#endif
}

// Fills the rows of LegEnd, and leaves the track behind the target's layer.
GP_INLINE void end_leg(PropagationState& propagation, Depth& depth, const Leg& leg, const World& world,
                       const Tile& end) {
  Track& track = propagation.track;
  track.status = status_at_end(leg, track.status, track.path_length);
  GP_ASSERT(true, ~track.running());
  const FinalStep last = finish(track, propagation.transport, world);
  const State arrived = track.state;
#if GP_JACOBIAN
  put(end, kEndColumns, propagation.transport.column);
#endif
#if GP_TIME
  put(end, kEndTime, track.time);
#endif
  put_noise(track, depth, propagation.transport, last, world, end);
#if GP_LAYERS
  const Options& set = world.options;
  const LayerOptions options = {set.layer_change, set.max_steps, set.scattering, set.straggling, set.total_depth, 1.0};
  const SurfaceCrossing crossing = cross_layer(track, track.status == kOk, leg, depth, options, world);
  depth = crossing.depth;
  put(end, kEndLayer, crossing.effect);
#endif
  put(end, kEndEnding,
      StateOnTarget{arrived, last.by_path, track.path_length, track.steps, track.status,
                    propagation.transport.qop_by_qop});
}
