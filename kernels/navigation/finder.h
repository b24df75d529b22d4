// Follows one track through a detector with its free state alone, and notes the legs that it takes.
//
// Each of the stepper's own steps is searched. A layer changes the way ahead, so the step is cut short there.

#include "generated/stage.h"
#include "navigation/hit.h"
#include "stepping/leg.h"

// All that a search keeps of its track. A GPU holds it in shared memory.
struct Trail {
  Bundle bundle;
  Stride stride;           // the last step
  Real path_at_stride;     // the path length at its start
  long long noted, kept;   // legs: all, and those up to the last row
  Real rows, turned, in_layers, path_at_leg, x_over_x0_at_row;
};

class Finder {
 public:
  // Legs beyond the `room` are counted, but not written.
  GP_INLINE Finder(const Batch& batch, const Search& search, const World& world, Trail& trail, FoundLeg* legs,
                   long long room)
      : batch_(batch), search_(search), world_(world), trail_(trail), legs_(legs), room_(room) {}

  GP_INLINE TrackEnd run(long long index) {
    Track& track = trail_.bundle.track;
    begin(index);
    while (any(track.running())) {
      trail_.path_at_stride = track.path_length;
      const Mask moved = advance(track, trail_.bundle.transport, world_, [&](const Local& local, const Step& step) {
        trail_.stride = stride_of(local, step);
      });
      GP_RELOAD;
      if (any(moved)) follow(trail_.stride, trail_.path_at_stride);
      GP_RELOAD;
    }
    if (any(track.status == kInvalidInput)) {
      const Real none = not_a_number();
      return {{{none, none, none}, {none, none, none}, none}, none, none, track.status, 0.0, 0.0};
    }
    return {track.state, track.path_length, x_over_x0(), track.status, double(trail_.kept), trail_.rows};
  }

 private:
  GP_INLINE void begin(long long index) {
    Track& track = trail_.bundle.track;
    trail_.noted = trail_.kept = 0;
    trail_.rows = trail_.turned = trail_.in_layers = trail_.path_at_leg = trail_.x_over_x0_at_row = 0.0;
    begin_track(trail_.bundle, start_of(batch_, {index}));
#if GP_MATERIAL || GP_LAYERS
    track.status = select(is_massless(track), kInvalidInput, track.status);
#endif
    // The stepper gets a target that it never meets.
    const Target nowhere = {kPlane, {0.1 * kFar, 0.0, 0.0}, {-1.0, 0.0, 0.0}, 0.0};
    set_out(trail_.bundle, {nowhere, world_.options.sense, Mask(true)}, search_.rules.volume, world_);
  }

  GP_INLINE Stride stride_of(const Local& local, const Step& step) const {
    const Track& track = trail_.bundle.track;
    const auto rate = [](const Force& force) { return sqrt(dot(force.rotation, force.rotation)); };
    const Real end_loss = GP_MATERIAL ? step.end_loss.rate : Real(0.0);
    return {{track.state, {track.state.direction, local.curvature, local.loss.rate}, rate(local.force)},
            {step.end, {step.end.direction, step.end_curvature, end_loss}, rate(step.force[3])},
            track.sense,
            abs(step.h)};
  }

  // Each step is searched from kApart past its start to kApart past its end, so no crossing is met twice or not at all.
  GP_INLINE void follow(const Stride& stride, const Real& path) {
    Track& track = trail_.bundle.track;
    const Arc arc = arc_of(stride);
    lookout_.follow(arc, stride.length, abs(path));
    const Real turn_left = search_.rules.most_turn - trail_.turned, turn = turn_along(stride, stride.length);
    const bool last = any(turn >= turn_left);
    const Real reach = last ? min(distance_for_turn(stride, turn_left), stride.length) : stride.length;
    const auto move_to = [&](Real distance) {
      track.state = state_along(stride, arc, distance);
      track.path_length = path + track.sense * distance;
    };

    // `from` and `to` are the stretch to search. Within a crowd, they are the crowd's and `after` is its last module.
    Real from = kApart, to = reach + kApart, here = 0.0;
    bool changed = false;
    for (int after = -1;;) {
      const Hit hit = first_hit(search_, lookout_, {arc, stride.sense, from, to}, after, world_.options.graze);
      GP_RELOAD;
      if (hit.module < 0 && after < 0) break;
      if (after < 0) move_to(here = hit.root.distance);
      if (hit.module >= 0) changed |= meet(hit);
      if (hit.module >= 0 && hit.crowded && any(track.running())) {
        after = hit.module, from = max(from, here - 0.25 * kApart), to = here + kApart;
        continue;
      }
      if (changed || !any(track.running())) return cut_short(turn_along(stride, here));
      after = -1, from = here + kApart, to = reach + kApart;
      if (any(from >= to)) break;
    }
    trail_.turned = trail_.turned + turn;
    track.state = stride.end.state, track.path_length = path + track.sense * stride.length;
    if (last) move_to(reach), track.status = kTurnLimit;
  }

  GP_INLINE void cut_short(Real turn) {
    trail_.turned = trail_.turned + turn;
#if GP_MATERIAL
    trail_.bundle.track.loss = trail_.bundle.track.medium(world_).loss_at(trail_.bundle.track.state.qop);
#endif
  }

  // The track stands on the hit. Returns whether that changed it.
  GP_INLINE bool meet(const Hit& hit) {
    Track& track = trail_.bundle.track;
    const Module& module = search_.modules[hit.module];
    if (any(module.role == kExit)) return track.status = kLeftDetector, false;

    const long long slab = slab_at(search_, module, hit.root.spot);
    const Real row = number_at(batch_.layer, slab);
    const bool changes = GP_LAYERS && any(row > 0.0);
    if (any(row > 0.0)) {
      const Real way = layer_length(module.placement, number_at(batch_.thickness, slab), track.state);
      trail_.in_layers = trail_.in_layers + way * world_.material(row).inverse_radiation_length;
      slow_in_layer(row, way);
    }
    const Mask is_row = (module.role == kSensitive) | ((search_.rules.all_rows > 0.0) & (module.layer_map > 0.0));
    if (changes || any(is_row)) note(hit, slab, is_row);
    return changes;
  }

  GP_INLINE void slow_in_layer(Real row, Real way) {
#if GP_LAYERS
    Track& track = trail_.bundle.track;
#if GP_MEAN_LAYERS
    // Most layers are so thin that two terms of the loss's series give q/p to 1e-9, at half the cost.
    const Slowed now = enter_layer(Mask(true), track.state.qop, track.sense * way, track.species, world_.material(row));
    if (any((now.status == kRunning) & (way * max(abs(now.loss.slope), abs(now.loss.relative)) < 2e-3))) {
      track.state.qop = now.qop + now.left * now.loss.rate * (1.0 + 0.5 * now.left * now.loss.slope);
      return;
    }
#endif
    track.status = kOk;
    cross_layer(track, row, way, World(world_));  // a copy, or a GPU would keep the settings on its stack
    track.status = select(track.status == kOk, kRunning, track.status);
#endif
  }

  GP_INLINE void note(const Hit& hit, long long slab, Mask is_row) {
    Track& track = trail_.bundle.track;
    const Real so_far = x_over_x0();
    if (trail_.noted < room_) {
      legs_[trail_.noted] = {double(hit.module),       double(slab),           track.path_length - trail_.path_at_leg,
                       select(is_row, 1.0, 0.0), hit.root.edge_distance, so_far - trail_.x_over_x0_at_row};
    }
    ++trail_.noted, trail_.path_at_leg = track.path_length;
    track.steps = 1.0;  // max_steps holds for each leg
    if (!any(is_row)) return;
    trail_.kept = trail_.noted, trail_.rows = trail_.rows + 1.0, trail_.x_over_x0_at_row = so_far;
    track.end_if(trail_.rows >= search_.rules.most_rows, kOk);
  }

  GP_INLINE Real x_over_x0() const {
    return trail_.in_layers + abs(trail_.bundle.track.path_length) * search_.rules.volume_inverse_x0;
  }

  const Batch& batch_;
  const Search& search_;
  const World& world_;
  Trail& trail_;
  FoundLeg* const legs_;
  const long long room_;
  Lookout lookout_;
};
