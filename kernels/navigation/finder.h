// Follows tracks through a detector with their free states alone, and records their legs.
//
// Each of the stepper's own steps is searched. A layer changes the trajectory, so the step is cut short there.

#include "generated/stage.h"
#include "navigation/tables.h"
#include "stepping/leg.h"
#if GP_SIMULATION
#include "simulation/effects.h"
#endif

// All that a search keeps of a track. It is made of Reals alone, so that a CPU can move one lane of it.
struct SearchState {
  PropagationState propagation;
  Real legs_found, kept;  // legs: all, and those up to the last row
  Real rows, path_at_leg, x_over_x0_at_row;
  Real path_at_row, steps_since_row, time;  // for a RowState; the time is that at the present step's start
  Real turned, in_layers;  // so far: the turning angle, and the x / X0 of the layers and volumes behind it
  Real track;  // its row of the track options
  Real start_rank;  // of the surface that it goes on from, until the first step is searched; else -kFar
  Real start_tolerance;
  Real required_left, looks_back;  // as in Query
  // Where it left the detector's box. That is its end, unless it comes back and crosses a surface.
  State exit;
  Real exit_path_length, has_left;
#if GP_SIMULATION
  History history;
#endif
#if GP_VOLUMES
  Real number, logical;  // of the placement that it is in; the first is -1 until its first step is searched
  Real material, inverse_x0, path_at_face, overlaps;
#endif
};

// The step that is being searched. A GPU keeps it in shared memory, so what is here takes none of its registers.
struct LastStep {
  StepEnds ends;
  Arc arc;
  Real path_length;  // at its start
  Real length, reach, root, here;  // along it: to a face, to the search's end, and to the last crossing
  Real time;                       // at that crossing
  Real is_last;                    // 1 if the track reaches its limit of turns in it
#if GP_SIMULATION && GP_MATERIAL
  Vec3 rotation;  // (q/p) B
#endif
};

// A Platform is a CPU or a GPU. Its `next_intersection` calls the intersector, and `record_leg` stores a leg.
template <class Platform>
class LegSearch {
 public:
  GP_INLINE LegSearch(const Batch& batch, const Search& search, const World& world, SearchState& state,
                      Platform& platform)
      : batch_(batch), search_(search), world_(world), state_(state), track_(state.propagation.track),
        platform_(platform) {}

  GP_INLINE void begin(const Place& at, Real track) {
    state_.legs_found = state_.kept = state_.rows = state_.turned = state_.has_left = 0.0;
    state_.in_layers = state_.path_at_leg = state_.x_over_x0_at_row = 0.0;
    state_.path_at_row = state_.steps_since_row = state_.time = 0.0;
    begin_track(state_.propagation, start_of(batch_, at));
    const Mask massless = (track_.species.mass == 0.0) & (track_.species.charge > 0.0);
    if (GP_MATERIAL || GP_LAYERS) track_.status = select(massless, kInvalidInput, track_.status);
    state_.track = track;
#if GP_SIMULATION
    assign_where(Mask(true), state_.history, {});
#endif
#if GP_VOLUMES
    state_.number = -1.0, state_.logical = rules().space, state_.material = rules().volume;
    state_.inverse_x0 = state_.path_at_face = state_.overlaps = 0.0;
#endif
    const TrackOptions own = track_options();
    state_.required_left = own.required_count, state_.looks_back = 1.0;
    take_start_module(own.start_module);
    state_.exit = track_.state, state_.exit_path_length = 0.0;
    // The stepper gets a target that it never meets.
    const Target nowhere = {kPlane, {0.1 * kFar, 0.0, 0.0}, {-1.0, 0.0, 0.0}, 0.0};
    state_.propagation.transport.reset({});
    start_stepping(track_, {nowhere, world_.options.sense, Mask(true)}, rules().volume, world_);
    end_if_all_crossed(Mask(true));
  }

  // The caller says where the step is kept.
  GP_INLINE void take_step(LastStep& last) {
    last.path_length = track_.path_length;
    const auto keep_ends = [&](const FirstStage& local, const Step& step) {
      last.ends = ends_of_step(local, step);
#if GP_SIMULATION && GP_MATERIAL
      last.rotation = step.force[1].rotation;
#endif
    };
    const Mask moved = advance(track_, state_.propagation.transport, world_, keep_ends);
    GP_RELOAD;
    state_.steps_since_row = state_.steps_since_row + select(moved, 1.0, 0.0);
#if GP_SIMULATION && GP_MATERIAL
    if (any(moved)) effects().deflect(moved, last.ends, last.rotation, distance_to_surface(moved, last));
#endif
    if (any(moved)) follow(moved, last);
    GP_RELOAD;
    state_.time = select(moved, time_after(last.ends, abs(track_.path_length - last.path_length)), state_.time);
    if (any(track_.running() & (state_.has_left > 0.0))) end_if_gone();
  }

  // The required surface that each track has failed to cross, or -1.
  GP_INLINE Real missed_required() const {
    const TrackOptions own = track_options();
    const Mask missed = (state_.required_left > 0.0) & (track_.status != kOk);
    return select(missed, own.first_required + own.required_count - state_.required_left, -1.0);
  }

  // For the tracks that have `ended`, gives a failed row to each required surface that is left.
  GP_INLINE void record_failures(Mask ended) {
    for (Mask left = ended & (missed_required() >= 0.0); any(left); left = left & (state_.required_left > 0.0)) {
      const Real module = row_of<Words<3>>(search_.required, select(left, missed_required(), 0.0)).at[0];
      const Real path_length = select(track_.status == kInvalidInput, 0.0, track_.path_length);
      record_leg(left, {module, 0.0, not_a_number(), 0.0}, left, path_length, state_.time, 0.0, track_.status);
      state_.required_left = state_.required_left - select(left, 1.0, 0.0);
    }
  }

  GP_INLINE TrackEnd end() const {
    const Mask invalid = track_.status == kInvalidInput;
    const Real none = not_a_number();
    const State nowhere = {{none, none, none}, {none, none, none}, none};
    const Mask left = state_.has_left > 0.0;
    const Real path_length = select(invalid, none, select(left, state_.exit_path_length, track_.path_length));
    return {select(invalid, nowhere, select(left, state_.exit, track_.state)), path_length, x_over_x0(path_length),
            select(left, kLeftDetector, track_.status), overlaps(), state_.kept, state_.rows};
  }

 private:
  GP_INLINE SearchOptions rules() const { return rules_of(search_); }
  GP_INLINE TrackOptions track_options() const { return options_of(search_, state_.track); }

  // With hits or a target, a track ends on the last of them.
  GP_INLINE void end_if_all_crossed(Mask mask) {
    const Mask has_list = (rules().sensitive_rows == 0.0) | (rules().has_target > 0.0);
    track_.end_if(mask & has_list & (state_.required_left == 0.0), kOk);
  }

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
    const Real start_layer = rules().start_layer;
    state_.start_rank = select(on, rank_of(module, world_.options.sense) - start_layer, -kFar);
    // A negative tolerance asks the first step to search that far back.
    state_.start_tolerance = select(on, 0.0, select(start_layer > 0.0, -10.0 * tolerance, tolerance));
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
  GP_INLINE Query first_query(LastStep& step, Real reach) const {
    const StepEnds& ends = step.ends;
    step.arc = arc_of(ends);
    const Mask restarts = state_.start_rank > -kFar, crosses_start = state_.start_tolerance < 0.0;
    const Real from = select(restarts, -kApart, select(crosses_start, state_.start_tolerance, kApart));
    return {step.arc, ends.start.by_path.direction, ends.end.by_path.direction, ends.sense,
            ends.length, abs(step.path_length), state_.start_tolerance, from, select(restarts, 0.0, reach) + kApart,
            state_.start_rank, 1.0, state_.track, state_.required_left, state_.looks_back};
  }

#if GP_SIMULATION
  GP_INLINE RandomEffects effects() const {
    return {world_, search_, rules(), track_options(), track_, state_.history};
  }

  // To the first crossing within the step as it is. A track that goes on from a row is still on a surface.
  GP_INLINE Real distance_to_surface(Mask moved, LastStep& last) const {
    const Query query = first_query(last, last.ends.length);
    const Intersection hit = platform_.next_intersection(query, moved);
    const Real distance = min(select(hit.module >= 0.0, hit.distance, kFar), next_face(moved, last.ends).distance);
    return select(state_.start_rank > -kFar, 0.0, distance);
  }

  GP_INLINE LayerCrossed pass_layer(Mask found, const Leg& leg) { return effects().cross_layer(found, leg); }
#else
  GP_INLINE LayerCrossed pass_layer(Mask found, const Leg& leg) {
    const LayerOptions options = {world_.options.layer_change, world_.options.max_steps, 0.0, 0.0, 0.0, 0.0};
    return {cross_layer(track_, found, leg, {0.0, 0.0, 0.0, 0.0}, options, world_).x_over_x0, 0.0};
  }
#endif

  GP_INLINE void follow(Mask moved, LastStep& step) {
    const StepEnds& ends = step.ends;
    Real &path = step.path_length, &length = step.length, &reach = step.reach, &root = step.root, &here = step.here;
    const FaceCrossing& face = next_face(moved, ends);
    const Mask has_hits_left = state_.required_left > rules().has_target;
    const Real turn_left = select(has_hits_left, rules().most_turn_to_hit, rules().most_turn) - state_.turned;
    const Mask has_face = Mask(GP_VOLUMES) & moved & (face.distance < kFar);
    length = GP_VOLUMES ? select(has_face, face.distance, ends.length) : ends.length;
    const Mask last = moved & (turn_along(ends, length) >= turn_left);
    step.is_last = select(last, 1.0, 0.0);
    reach = length, root = 0.0, here = 0.0;  // a root just behind the start counts as at the start
    if (any(last)) reach = select(last, min(distance_for_turn(ends, turn_left), reach), reach);
    const Mask restarts = moved & (state_.start_rank > -kFar), crosses_start = state_.start_tolerance < 0.0;
    Query query = first_query(step, reach);
    state_.start_rank = select(moved, -kFar, state_.start_rank);
    state_.start_tolerance = select(moved & crosses_start, 0.0, state_.start_tolerance);
    const auto move = [&](Mask mask, const State& state, Real distance) {
      track_.state = select(mask, state, track_.state);
      track_.path_length = select(mask, path + track_.sense * distance, track_.path_length);
    };

    if (any(restarts)) move(restarts, ends.start.state, 0.0);

    Mask changed(false), cut(false);
    for (Mask searching = moved; any(searching);) {
      const Intersection hit = platform_.next_intersection(query, searching);
      GP_RELOAD;
      const Mask found = searching & (hit.module >= 0.0), among_coincident = query.after > -kFar;
      const Mask arrives = found & ~among_coincident, is_behind = hit.is_required == 2.0;
      GP_ASSERT(found & ~is_behind, (hit.distance >= query.from) & (hit.distance <= query.to));
      state_.looks_back = select(searching & ~among_coincident, 0.0, state_.looks_back);
      searching = searching & (found | among_coincident);
      root = select(arrives, hit.distance, root), here = max(root, 0.0);
      if (any(arrives)) move(arrives, state_along(ends, query.arc, here), here);
      if (any(found)) changed = changed | cross_module(found, hit, step.time = time_after(ends, here));

      // Coincident surfaces are crossed in order: the same spot is queried until no later module is found there.
      const Mask stays = found & (hit.has_coincident > 0.0) & track_.running();
      cut = cut | (searching & ~stays & (changed | ~track_.running()));
      query.after = select(stays, rank_of(hit.module, query.sense), -kFar), query.is_new = 0.0;
      query.from = select(stays, max(query.from, root - 0.25 * kApart), root + kApart);
      query.to = select(stays, root, reach) + kApart;
      query.required_left = state_.required_left, query.looks_back = state_.looks_back;
      query.path = abs(path), query.track = state_.track;  // as before, but a GPU need not hold them over the layer
      searching = searching & ~cut & (stays | (query.from < query.to));
    }

    const Mask whole = moved & ~cut;
    state_.turned = state_.turned + select(moved, turn_along(ends, select(cut, here, length)), 0.0);
    move(whole, ends.end.state, ends.length);
    if (any(whole & has_face)) move(whole & has_face, state_along(ends, query.arc, length), length);
    state_.turned = select(state_.looks_back > 0.0, 0.0, state_.turned);  // it counts from each hit
    if (const Mask at_limit = whole & (step.is_last > 0.0); any(at_limit)) {
      move(at_limit, state_along(ends, query.arc, reach), reach);
      track_.end_if(at_limit, kTurnLimit);
    }
#if GP_VOLUMES
    // A layer on a face is crossed first.
    const Mask on_face = has_face & track_.running() & (whole | (here + kBeyondFace >= length));
    if (any(on_face)) cross_face(on_face, face, time_after(ends, select(cut, here, length)));
#endif
#if GP_MATERIAL
    const Mask new_qop = GP_SIMULATION ? moved : cut | has_face;
    if (any(new_qop)) track_.loss = select(new_qop, track_.medium(world_).loss_at(track_.state.qop), track_.loss);
#endif
  }

#if GP_VOLUMES
  GP_INLINE decltype(auto) next_face(Mask moved, const StepEnds& ends) const {
    return platform_.next_face({arc_of(ends), ends.length, state_.number}, moved);
  }

  // A face between equal materials ends a leg only if it has a row. The volume that a track starts in has no face.
  GP_INLINE void cross_face(Mask on_face, const FaceCrossing& face, Real time) {
    const Mask is_filling = face.material < 0.0, crosses = on_face & (state_.number >= 0.0);
    const Real own = select(on_face & ~is_filling, face.material, 0.0);
    // A face that brings the track no further does not renew its allowance of steps, so that every track ends.
    const Real steps = select(on_face & (face.distance > 100.0 * kBeyondFace), 1.0, track_.steps);
    const Real material = select(is_filling, rules().volume, GP_MATERIAL ? own : Real(0.0));
    const Mask is_hit = crosses & (face.gives_row > 0.0) & (rules().sensitive_rows > 0.0);
    const Mask is_row = is_hit | (crosses & (rules().all_rows > 0.0));
    record_leg(is_row | (crosses & (material != state_.material)), {kFace, 0.0, kEndless, 0.0}, is_row,
               track_.path_length, time, 0.0, kOk, face.normal, select(is_hit, face.number, -1.0));

    const Real inverse_x0 =
        select(is_filling, rules().volume_inverse_x0, world_.material(own).inverse_radiation_length);
    state_.in_layers = select(on_face, x_over_x0(track_.path_length), state_.in_layers);
    state_.path_at_face = select(on_face, abs(track_.path_length), state_.path_at_face);
    state_.inverse_x0 = select(on_face, inverse_x0, state_.inverse_x0);
    state_.material = select(on_face, material, state_.material);
    state_.number = select(on_face, face.number, state_.number);
    state_.logical = select(on_face, face.logical, state_.logical);
    state_.overlaps = state_.overlaps + select(crosses, face.overlaps, 0.0);
    state_.has_left = select(on_face, 0.0, state_.has_left);
    track_.steps = steps;
#if GP_MATERIAL
    track_.volume = state_.material;
#if GP_LOSS_TABLE
    track_.curve.middle = select(on_face, 0.0, track_.curve.middle);
#endif
    track_.follow_loss(world_);
#endif
  }

  GP_INLINE LegVolume leg_volume(const Vec3& normal, Real entered) const {
    return leg_volume_of(track_.state.position, normal, state_.number, state_.logical, state_.material, entered);
  }
  GP_INLINE Real overlaps() const { return state_.overlaps; }
  GP_INLINE Real x_over_x0(Real path) const {
    return state_.in_layers + max(abs(path) - state_.path_at_face, 0.0) * state_.inverse_x0;
  }
#else
  GP_INLINE FaceCrossing next_face(Mask, const StepEnds&) const { return {kFar}; }
  GP_INLINE LegVolume leg_volume(const Vec3&, Real) const { return {}; }
  GP_INLINE Real overlaps() const { return 0.0; }
  GP_INLINE Real x_over_x0(Real path) const { return state_.in_layers + abs(path) * rules().volume_inverse_x0; }
#endif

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

  // Crosses the module that each `found` track is on. Returns the tracks whose step is cut there.
  GP_INLINE Mask cross_module(Mask found, const Intersection& hit, const Real& time) {
    const Module module = row_of<Module>(search_.modules, max(hit.module, 0.0));
#if GP_SIMULATION
    if (any(found & (module.placement.kind == kLine))) {
      const WireCheck check = check_wire(found, hit.module, module.placement, track_.state.position,
                                         track_.path_length, state_.history.wires);
      state_.history.wires = check.passed, found = found & ~check.is_repeated;
    }
#endif
    const Mask at_exit = found & (module.role == kExit) & (state_.required_left == 0.0);
    const Mask leaves = at_exit & (state_.has_left == 0.0);
    if (any(leaves)) {
      state_.exit = select(leaves, track_.state, state_.exit);
      state_.exit_path_length = select(leaves, track_.path_length, state_.exit_path_length);
    }
    const Mask is_near_miss = (hit.edge_distance < 0.0) & (hit.is_required == 0.0);  // it leaves a track's end as it is
    state_.has_left = select(found & ~is_near_miss, select(at_exit, 1.0, 0.0), state_.has_left);

    const Leg leg = {module.placement, hit.distance, rules().volume, row_of<Real>(batch_.layer.data, hit.slab),
                     row_of<Real>(batch_.thickness.data, hit.slab), kOk};
    const LayerCrossed crossing = pass_layer(found, leg);
    GP_RELOAD;
    state_.in_layers = state_.in_layers + crossing.x_over_x0;
    const Mask changes = found & (leg.layer > 0.0) & Mask(GP_LAYERS);
    const Mask is_required = found & (hit.is_required > 0.0);
    const Mask is_sensitive = (module.role == kSensitive) & (rules().sensitive_rows > 0.0);
    const Mask is_row = is_required | (found & (is_sensitive | ((rules().all_rows > 0.0) & (module.layer_map > 0.0))));
    // The track stays where it is for a surface that it has passed, but its leg goes back there.
    const Real back = select(hit.is_required == 2.0, track_.sense * hit.distance, 0.0);
    // A sensor that has no row still ends a leg, by which a fit counts its holes.
    const Mask is_leg = changes | is_row | (found & (module.role == kSensitive));
    record_leg(is_leg, hit, is_row, track_.path_length + back, time, crossing.energy_lost, kOk);
    if (any(is_required)) {
      state_.required_left = state_.required_left - select(is_required, 1.0, 0.0);
      state_.looks_back = select(is_required, 1.0, state_.looks_back);
      end_if_all_crossed(is_required);
    }
    return changes | is_required;
  }

  GP_INLINE void record_leg(Mask is_leg, const Intersection& hit, Mask is_row, Real path_length, Real time,
                            Real energy_lost, Real outcome, const Vec3& normal = {0.0, 0.0, 1.0}, Real entered = -1.0) {
    const Real so_far = x_over_x0(track_.path_length), row = select(is_row, state_.rows, -1.0);
    const FoundLeg leg = {hit.module, hit.slab, path_length - state_.path_at_leg, row, hit.edge_distance,
                          so_far - state_.x_over_x0_at_row, outcome};
    GP_ASSERT(is_leg & (outcome == kOk), leg.x_over_x0 >= 0.0);
    const RowState kept = {track_.state, path_length - state_.path_at_row, max(state_.steps_since_row, 1.0),
                           select(track_.running(), kOk, track_.status), time, energy_lost};
    platform_.record_leg(leg, leg_volume(normal, entered), state_.legs_found, is_leg, kept,
                         is_row & (rules().keeps_states > 0.0));
    state_.legs_found = state_.legs_found + select(is_leg, 1.0, 0.0);
    state_.path_at_leg = select(is_leg, path_length, state_.path_at_leg);
    track_.steps = select(is_leg, 1.0, track_.steps);  // max_steps holds for each leg
#if GP_SIMULATION && GP_MATERIAL
    assign_where(is_leg, state_.history.leg, {});
#endif

    state_.kept = select(is_row, state_.legs_found, state_.kept);
    state_.rows = state_.rows + select(is_row, 1.0, 0.0);
    state_.path_at_row = select(is_row, path_length, state_.path_at_row);
    state_.steps_since_row = select(is_row, 0.0, state_.steps_since_row);
    state_.x_over_x0_at_row = select(is_row, so_far, state_.x_over_x0_at_row);
    track_.end_if(is_row & (state_.rows >= rules().most_rows), kOk);
  }

  GP_INLINE Real time_after(const StepEnds& ends, Real distance) const {
    if (!any(rules().keeps_time > 0.0)) return 0.0;
    return state_.time + time_along(ends, distance, track_.species);
  }

  const Batch& batch_;
  const Search& search_;
  const World& world_;
  SearchState& state_;
  Track& track_;
  Platform& platform_;
};
