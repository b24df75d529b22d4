// Follows tracks through a detector with their free states alone, and records their legs.
//
// Each of the stepper's own steps is searched. A layer changes the trajectory, so the step is cut short there.

#include "generated/stage.h"
#include "navigation/search.h"
#include "stepping/leg.h"

// All that a search keeps of a track. It is made of Reals alone, so that a CPU can move one lane of it.
struct SearchState {
  PropagationState propagation;
  Real legs_found, kept;  // legs: all, and those up to the last row
  Real rows, path_at_leg, x_over_x0_at_row;
  Real turned, in_layers;  // so far: the turning angle, and the layers' x / X0
  Real start_module;  // until the first step is searched; then -1
  Real start_tolerance;
  // Where it left the detector's box. That is its end, unless it comes back and crosses a surface.
  State exit;
  Real exit_path_length, has_left;
};

// The step that is being searched.
struct LastStep {
  StepEnds ends;
  Real path_length;  // at its start
};

// A Platform is a CPU or a GPU. Its `next_intersection` calls the intersector, and `record_leg` stores a leg.
template <class Platform>
class LegSearch {
 public:
  GP_INLINE LegSearch(const Batch& batch, const Search& search, const World& world, SearchState& state,
                      Platform& platform)
      : batch_(batch), search_(search), world_(world), state_(state), track_(state.propagation.track),
        platform_(platform) {}

  GP_INLINE void begin(const Place& at, Real start_module) {
    state_.legs_found = state_.kept = state_.rows = state_.turned = state_.has_left = 0.0;
    state_.in_layers = state_.path_at_leg = state_.x_over_x0_at_row = 0.0;
    begin_track(state_.propagation, start_of(batch_, at));
    const Mask massless = (track_.species.mass == 0.0) & (track_.species.charge > 0.0);
    if (GP_MATERIAL || GP_LAYERS) track_.status = select(massless, kInvalidInput, track_.status);
    take_start_module(start_module);
    state_.exit = track_.state, state_.exit_path_length = 0.0;
    // The stepper gets a target that it never meets.
    const Target nowhere = {kPlane, {0.1 * kFar, 0.0, 0.0}, {-1.0, 0.0, 0.0}, 0.0};
    state_.propagation.transport.reset({});
    start_stepping(track_, {nowhere, world_.options.sense, Mask(true)}, rules().volume, world_);
  }

  // The caller says where the step is kept.
  GP_INLINE void take_step(LastStep& last) {
    last.path_length = track_.path_length;
    const auto keep_ends = [&](const FirstStage& local, const Step& step) { last.ends = ends_of_step(local, step); };
    const Mask moved = advance(track_, state_.propagation.transport, world_, keep_ends);
    GP_RELOAD;
    if (any(moved)) follow(moved, last.ends, last.path_length);
    GP_RELOAD;
    if (any(track_.running() & (state_.has_left > 0.0))) end_if_gone();
  }

  GP_INLINE TrackEnd end() const {
    const Mask invalid = track_.status == kInvalidInput;
    const Real none = not_a_number();
    const State nowhere = {{none, none, none}, {none, none, none}, none};
    const Mask left = state_.has_left > 0.0;
    const Real path_length = select(invalid, none, select(left, state_.exit_path_length, track_.path_length));
    return {select(invalid, nowhere, select(left, state_.exit, track_.state)), path_length, x_over_x0(path_length),
            select(left, kLeftDetector, track_.status), select(invalid, 0.0, state_.kept),
            select(invalid, 0.0, state_.rows)};
  }

 private:
  template <class Record>
  static GP_INLINE Record row_of(const void* table, Real row) {
    return recast<Record>(load<kWordsOf<Record>>({static_cast<const double*>(table), kWordsOf<Record>}, row));
  }

  GP_INLINE SearchOptions rules() const { return row_of<SearchOptions>(search_.rules, 0.0); }

  // A track that goes on from a row is put exactly on that row's surface, so that the coincident ones which it has yet
  // to cross are found there. Any other track is taken to be behind all the surfaces that it starts on.
  GP_INLINE void take_start_module(Real module) {
    State& state = track_.state;
    const Real tolerance = start_tolerance(state.position);
    Mask on(false);
    if (any(module >= 0.0)) {
      const Target surface = constraint_of(row_of<Module>(search_.modules, max(module, 0.0)));
      const Profile f = target_profile(surface, {state.position, state.direction, zero_vector(), zero_vector()}, 0.0);
      const Real distance = -f.value / f.first;
      on = (module >= 0.0) & is_near_start(surface.kind, distance, f.first, tolerance);
      state.position = select(on, state.position + distance * state.direction, state.position);
    }
    state_.start_module = select(on, module, -1.0), state_.start_tolerance = select(on, 0.0, tolerance);
  }

  GP_INLINE StepEnds ends_of_step(const FirstStage& local, const Step& step) const {
    const auto rate = [](const Force& force) { return sqrt(dot(force.rotation, force.rotation)); };
    const Real end_loss = GP_MATERIAL ? step.end_loss.rate : Real(0.0);
    return {{track_.state, {track_.state.direction, local.curvature, local.loss.rate}, rate(local.force)},
            {step.end, {step.end.direction, step.end_curvature, end_loss}, rate(step.force[3])},
            track_.sense,
            abs(step.h)};
  }

  // Each step is searched from kApart past its start to kApart past its end, so no crossing is met twice or not at all.
  GP_INLINE void follow(Mask moved, const StepEnds& ends, const Real& path) {
    const Real turn_left = rules().most_turn - state_.turned, turn = turn_along(ends, ends.length);
    const Mask last = moved & (turn >= turn_left);
    Real reach = ends.length, here = 0.0;
    if (any(last)) reach = select(last, min(distance_for_turn(ends, turn_left), reach), reach);
    const Mask restarts = moved & (state_.start_module >= 0.0);
    Query query = {arc_of(ends), ends.start.by_path.direction, ends.end.by_path.direction, ends.sense,
                   ends.length, abs(path), state_.start_tolerance, select(restarts, -kApart, kApart),
                   select(restarts, 0.0, reach) + kApart, state_.start_module, 1.0};
    state_.start_module = select(moved, -1.0, state_.start_module);
    const auto move = [&](Mask mask, const State& state, Real distance) {
      track_.state = select(mask, state, track_.state);
      track_.path_length = select(mask, path + track_.sense * distance, track_.path_length);
    };

    if (any(restarts)) move(restarts, ends.start.state, 0.0);

    Mask changed(false), cut(false);
    for (Mask searching = moved; any(searching);) {
      const Intersection hit = platform_.next_intersection(query, searching);
      GP_RELOAD;
      const Mask found = searching & (hit.module >= 0.0), among_coincident = query.after >= 0.0;
      const Mask arrives = found & ~among_coincident;
      GP_ASSERT(found, (hit.distance >= query.from) & (hit.distance <= query.to) & (hit.edge_distance >= 0.0));
      searching = searching & (found | among_coincident);
      here = select(arrives, hit.distance, here);
      if (any(arrives)) move(arrives, state_along(ends, query.arc, here), here);
      if (any(found)) changed = changed | cross_module(found, hit);

      // Coincident surfaces are crossed in order: the same spot is queried until no later module is found there.
      const Mask stays = found & (hit.has_coincident > 0.0) & track_.running();
      cut = cut | (searching & ~stays & (changed | ~track_.running()));
      query.after = select(stays, hit.module, -1.0), query.is_new = 0.0;
      query.from = select(stays, max(query.from, here - 0.25 * kApart), here + kApart);
      query.to = select(stays, here, reach) + kApart;
      searching = searching & ~cut & (stays | (query.from < query.to));
    }

    const Mask whole = moved & ~cut;
    state_.turned = state_.turned + select(cut, turn_along(ends, here), select(whole, turn, 0.0));
    move(whole, ends.end.state, ends.length);
    if (any(whole & last)) {
      move(whole & last, state_along(ends, query.arc, reach), reach);
      track_.end_if(whole & last, kTurnLimit);
    }
#if GP_MATERIAL
    if (any(cut)) track_.loss = select(cut, track_.medium(world_).loss_at(track_.state.qop), track_.loss);
#endif
  }

  GP_INLINE void end_if_gone() {
    const Envelope envelope = rules().envelope;
    const Mask outside = track_.running() & (state_.has_left > 0.0);
    const Real row = select(outside, bending_row(envelope, track_.state.position), 0.0);
    const Real path_left = world_.options.path_limit - abs(track_.path_length);
    const Loss loss = loss_of(track_);
    const Remaining remaining = {rules().most_turn - state_.turned, path_left,
                                 path_left * max(abs(loss.slope), abs(loss.relative))};
    const Real power = row_of<Real>(search_.bending_power, row);
    track_.end_if(outside & never_returns(envelope, track_.state, track_.sense, track_.coupling, power, remaining),
                  kLeftDetector);
  }

  // Crosses the module that each `found` track is on. Returns the tracks that a layer has changed.
  GP_INLINE Mask cross_module(Mask found, const Intersection& hit) {
    const Module module = row_of<Module>(search_.modules, max(hit.module, 0.0));
    const Mask at_exit = found & (module.role == kExit), leaves = at_exit & (state_.has_left == 0.0);
    if (any(leaves)) {
      state_.exit = select(leaves, track_.state, state_.exit);
      state_.exit_path_length = select(leaves, track_.path_length, state_.exit_path_length);
    }
    state_.has_left = select(found, select(at_exit, 1.0, 0.0), state_.has_left);

    const Leg leg = {module.placement, hit.distance, rules().volume, row_of<Real>(batch_.layer.data, hit.slab),
                     row_of<Real>(batch_.thickness.data, hit.slab)};
    const LayerOptions options = {world_.options.layer_change, world_.options.max_steps, 0.0, 0.0, 0.0, 0.0};
    const SurfaceCrossing crossing = cross_layer(track_, found, leg, {0.0, 0.0, 0.0, 0.0}, options, world_);
    state_.in_layers = state_.in_layers + crossing.x_over_x0;
    const Mask changes = found & (leg.layer > 0.0) & Mask(GP_LAYERS);
    const Mask is_row = found & ((module.role == kSensitive) | ((rules().all_rows > 0.0) & (module.layer_map > 0.0)));
    record_leg(changes | is_row, hit, is_row);
    return changes;
  }

  GP_INLINE void record_leg(Mask is_leg, const Intersection& hit, Mask is_row) {
    const Real so_far = x_over_x0(track_.path_length);
    const Real length = track_.path_length - state_.path_at_leg, row = select(is_row, 1.0, 0.0);
    const FoundLeg leg = {hit.module, hit.slab, length, row, hit.edge_distance, so_far - state_.x_over_x0_at_row};
    GP_ASSERT(is_leg, (length * track_.sense >= 0.0) & (leg.x_over_x0 >= 0.0));
    platform_.record_leg(leg, state_.legs_found, is_leg);
    state_.legs_found = state_.legs_found + select(is_leg, 1.0, 0.0);
    state_.path_at_leg = select(is_leg, track_.path_length, state_.path_at_leg);
    track_.steps = select(is_leg, 1.0, track_.steps);  // max_steps holds for each leg

    state_.kept = select(is_row, state_.legs_found, state_.kept);
    state_.rows = state_.rows + row;
    state_.x_over_x0_at_row = select(is_row, so_far, state_.x_over_x0_at_row);
    track_.end_if(is_row & (state_.rows >= rules().most_rows), kOk);
  }

  GP_INLINE Real x_over_x0(Real path) const { return state_.in_layers + abs(path) * rules().volume_inverse_x0; }

  const Batch& batch_;
  const Search& search_;
  const World& world_;
  SearchState& state_;
  Track& track_;
  Platform& platform_;
};
