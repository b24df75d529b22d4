// A track's course: begin_track, and then for each leg begin_leg, advance while it is running, and end_leg.
// Its free state goes straight from one leg into the next, so no frame can lose it.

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
GP_INLINE Vec3 vector_at(const Table& table, Index index) { return recast<Vec3>(load<3>(table, index)); }

GP_INLINE Placement surface_at(const Batch& batch, Index index) {
  return {number_at(batch.kind, index), vector_at(batch.center, index), vector_at(batch.u, index),
          vector_at(batch.v, index), number_at(batch.size, index)};
}

GP_INLINE void begin_track(PropagationState& propagation, const Start& start) {
  Track& track = propagation.track;
  track.state = start.state, track.status = start.status;
  track.coupling = select(start.species.charge == 0.0, 0.0, kTesla);
#if GP_MATERIAL || GP_LAYERS || GP_TIME
  track.species = start.species;
#endif
}

// Only the ends of legs use the depth of material so far, so it is kept apart from the propagation that the steps work on.
GP_INLINE void begin_track(PropagationState& propagation, Depth& depth, const Tile& tile) {
  begin_track(propagation, get<Start>(tile));
  depth = {0.0, 0.0, 0.0, 0.0};
}

#if GP_MATERIAL || GP_LAYERS
GP_INLINE Mask is_massless(const Track& track) { return (track.species.mass == 0.0) & (track.species.charge > 0.0); }
#endif

// Material needs a finite thickness, and a charged particle needs a mass in it.
GP_INLINE Mask material_is_valid(const Track& track, const Batch& batch, const Place& at) {
#if GP_MATERIAL || GP_LAYERS
  const Mask layered = number_at(batch.layer, at.slab) > 0.0, filled = number_at(batch.volume, at.surface) > 0.0;
  return ~((layered | filled) & is_massless(track)) & (~layered | (number_at(batch.thickness, at.slab) * 0.0 == 0.0));
#else
  return Mask(true);
#endif
}

// A track whose last leg failed keeps that status, and this leg has no length.
GP_INLINE void set_out(PropagationState& propagation, const Aim& aim, const Real& volume, const World& world) {
  Track& track = propagation.track;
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
  track.rough_way = 0.0;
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
  propagation.transport.reset(world);
}

// A leg whose length is known goes that far, and so passes any earlier crossing of its surface outside the bounds.
GP_INLINE void begin_leg(PropagationState& propagation, const Batch& batch, const Place& at, const World& world) {
  const Track& track = propagation.track;
  const Real none = 0.0;
  Aim aim = {{kPath, {none, none, none}, {none, none, none}, none}, world.options.sense, Mask(true)};
  if (batch.length.data) aim.target.size = number_at(batch.length, at.leg);
  else aim = aim_at(surface_at(batch, at.surface), track.state, world.options.sense);
  aim.valid = aim.valid & material_is_valid(track, batch, at);
  set_out(propagation, aim, GP_MATERIAL ? number_at(batch.volume, at.surface) : none, world);
}

// Gives the tracks that have gone a known length their surface as the target. Those that are not yet on it run again.
GP_INLINE void turn_to_surface(Track& track, const Batch& batch, const Place& at, const Options& options) {
  const Mask due = (track.status == kOk) & (track.target.kind == kPath);
  track.target = aim_at(surface_at(batch, at.surface), track.state, track.sense).target;
  const Path straight = {track.state.position, track.state.direction, zero_vector(), zero_vector()};
  const Profile f = target_profile(track.target, straight, 0.0);
  const Real error = max(10.0 * Real(options.tolerance), 2.0 * rounding_of(track.target, track.state.position));
  track.status = select(due & is_off_surface(f.value, f.first, error), kRunning, track.status);
  track.side = select(track.sense * f.first > 0.0, -1.0, 1.0);
  track.armed = 1.0, track.overshot = select(track.side * f.value < 0.0, 1.0, 0.0);
}

GP_INLINE void put_noise(const Track& track, Depth& depth, const Transport& transport, const Landing& landing,
                         const World& world, const Tile& end) {
#if GP_NOISE
  const Deepening now = deepen(depth, track.first_qop, track.state.qop, abs(track.path_length),
                               transport.noise.kicks, track.species, world.material(track.volume));
  depth = now.depth;
  const Noise& noise = transport.noise;
  const Real scattering = world.options.scattering * now.weight, straggling = world.options.straggling;
  struct {
    State axis[kNoiseRows];
    Symmetric<kNoiseRows> covariance;
  } spread;
  const Axes axes(landing.direction, landing.sliver);
  GP_UNROLL for (int j = 0; j < 5; ++j) {
    spread.axis[j] = {axes.column[j].position, axes.column[j].direction, j < 4 ? 0.0 : landing.sliver.gain};
  }
  if (GP_TIME) spread.axis[kNoiseRows - 1] = landing.by_path;
  GP_UNROLL for (int i = 0; i < spread.covariance.kEntries; ++i) {
    spread.covariance.upper[i] = scattering * noise.scattering.upper[i] + straggling * noise.straggling.upper[i];
  }
  put(end, kEndNoise, spread);
#endif
}

// Fills the rows of LegEnd, and leaves the track behind the target's layer.
GP_INLINE void end_leg(PropagationState& propagation, Depth& depth, const Batch& batch, const Place& at, const World& world,
                       const Tile& end) {
  Track& track = propagation.track;
  if (batch.length.data) {
    const Mask missed = is_another_crossing(track.path_length, number_at(batch.length, at.leg));
    track.status = select((track.status == kOk) & missed, kNotReached, track.status);
  }
  GP_ASSERT(true, ~track.running());
  const Landing landing = finish(track, propagation.transport, world);
  const State arrived = track.state;
#if GP_JACOBIAN
  GP_UNROLL for (int j = 0; j < 7; ++j) {
    if (j >= Transport::first_column(world)) put(end, kEndColumns + j * kWordsOf<Column>, propagation.transport.column[j]);
  }
#endif
#if GP_TIME
  put(end, kEndTime, track.time);
#endif
  put_noise(track, depth, propagation.transport, landing, world, end);
#if GP_LAYERS
  const Real row = number_at(batch.layer, at.slab);
  LayerEffect effect = {arrived.qop, 1.0, 0.0, 0.0, 0.0};
  if (any(row > 0.0)) {
    const Real way = layer_length(surface_at(batch, at.surface), number_at(batch.thickness, at.slab), arrived);
    effect = cross_layer(track, row, way, world);
    if (world.options.total_depth > 0) {
      const LayerScattering total = total_scattering((track.status == kOk) & (row > 0.0), depth, arrived.qop,
                                                     effect.qop, abs(way), track.species, world.material(row));
      depth = total.depth, effect.angle_variance = total.variance;
    }
  }
  put(end, kEndLayer, effect);
#endif
  put(end, kEndEnding,
      Ending{arrived, landing.by_path, track.path_length, track.steps, track.status, propagation.transport.qop_by_qop});
}
