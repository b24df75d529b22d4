// Stepping to the target: call advance() while the track is running, then finish().

#include "stepping/helix_step.h"
#include "stepping/map_edge.h"
#include "stepping/step_size.h"
#include "stepping/field_error.h"

GP_INLINE Real coupling_of(const Track& track) {
#if GP_OUTSIDE_ZERO && !GP_MAGNETS
  return track.inside * track.coupling;
#else
  return track.coupling;
#endif
}

GP_INLINE FieldSample sample_field(const Cell& cell, const Vec3& position, const Options& options, FieldParts& parts) {
#if GP_FIELD_COLUMNS > 1
  return cell.at(position, options, parts.of);
#else
  return cell.at(position, options);
#endif
}

GP_INLINE Loss loss_of(const Track& track) {
#if GP_MATERIAL
  return track.loss;
#else
  return {0.0, 0.0, 0.0};
#endif
}

// In uniform material d(q/p)/d(q/p at the start) is the ratio of the two loss rates. Unlike the
// product of the steps' derivatives, that stays exact across the kinks of the density effect.
GP_INLINE void update_loss(Track& track, Transport& transport, const Mask& moved, const Step& step) {
#if GP_MATERIAL
  const Loss& after = step.end_loss;
  track.loss = select(moved, after, track.loss);
  if (GP_STEPPER != GP_CELLS) return;
  transport.qop_by_qop = select(moved & (track.inverse_first_rate != 0.0), after.rate * track.inverse_first_rate,
                                transport.qop_by_qop);
#endif
}

// Simpson's rule, written as a correction to the first stage, so that it changes no digit in a vacuum.
GP_INLINE void add_time(Track& track, const Real& qop_by_qop, const Step& step) {
#if GP_TIME
  const TimeRate first = time_rate_of(step.qop[0], track.species);
  TimeRate mean = first;
  GP_UNROLL for (int i = 1; i < (GP_MATERIAL ? 4 : 1); ++i) {
    const TimeRate stage = time_rate_of(step.qop[i], track.species);
    const Real weight = i < 3 ? 1.0 / 3.0 : 1.0 / 6.0;
    mean = {mean.value + weight * (stage.value - first.value),
            mean.by_qop + weight * (step.qop_gain[i] * stage.by_qop - first.by_qop)};
  }
  track.time = {track.time.value + step.h * mean.value, track.time.by_qop + step.h * qop_by_qop * mean.by_qop};
#endif
}

// Takes the Jacobian, the time and the noise over a step; step.h is zero where it was rejected.
GP_INLINE void transport_over(Track& track, Transport& transport, const Mask& moved, const Step& step,
                              const FieldParts* parts, const World& world) {
  add_time(track, transport.qop_by_qop, step);
  transport.apply(step, StepSources<Step>{step, parts, track.path_length, loss_of(track).rate});
#if GP_NOISE
  const Axes axes(track.state.direction, step);  // first, so that the step's stages need not be held any longer
  GP_RELOAD;
  // Simpson's rule over the step, which is exact for a straight track.
  const Real sixth = (1.0 / 6.0) * abs(step.h), middle_qop = 0.5 * (step.qop[1] + step.qop[2]);
  const Coefficients material = world.material(track.volume);
  const auto kicks = [&](const Real& length, const Real& qop) {
    const Variances rate = variance_rates(qop, track.species, material);
    return Variances{length * rate.angle, length * rate.qop};
  };
  const Variances first = kicks(sixth, track.state.qop), middle = kicks(4.0 * sixth, middle_qop),
                  last = kicks(sixth, step.end.qop);
  const Vec3 bowing = step.qop[0] * step.force[0].by_qop - step.end_curvature;
  const Vec3 field = select(step.qop[1] == 0.0, 0.0, 1.0 / step.qop[1]) * step.force[1].rotation;
  const Vec3 middle_direction = 0.5 * (track.state.direction + step.end.direction) + (0.125 * step.h) * bowing;
  const StepRemainder rest = {0.5 * step.h, middle_direction, field, (0.5 * (middle_qop + step.end.qop)) * field,
                              2.0 * step.gain / (step.qop_gain[1] + step.qop_gain[2])};
  const CurvilinearPlane section({step.end.direction, step.end_curvature, step.end_loss.rate});
  transport.noise.add(first);
  transport.noise.transport(moved, axes, step.gain, section, world.options);
  transport.noise.add(middle, rest, section);
  transport.noise.add(last);
#endif
}

// Ends the tracks that are within a final step of the target, and turns back those that are past it.
GP_INLINE void check_arrival(Track& track, const Mask& moved, const Profile& f, const Real& taken, const Step& step,
                             const Options& options) {
  const Real height = track.side * f.value, slope = track.side * track.sense * f.first;
  track.armed = select(moved & (height > 0.0), 1.0, track.armed);
  const Mask armed = moved & (track.armed > 0.0), past = armed & (height < 0.0);
  Mask near = (abs(height) <= -slope * options.final_step) & (abs(height * f.second) < 0.1 * slope * slope);
#if GP_MATERIAL
  // A slow electron's whole range is about as long as the final step.
  const Real change = max(abs(step.end_loss.slope), abs(step.end_loss.relative));
  near = near & (abs(height) * change <= -slope * options.final_step_change);
#endif
  track.end_if(armed & near, kOk);
  // Halving at each reversal closes in on the crossing even where the aim is no help.
  const Mask reversed = moved & (past ^ (track.overshot > 0.0));
  track.step_size = select(reversed, min(track.step_size, max(0.5 * taken, kShortestStep)), track.step_size);
  track.overshot = select(moved, select(past, 1.0, 0.0), track.overshot);
}

// Whether the step may have crossed the target and come back, between the values `start` and `end` of F.
GP_INLINE Mask may_skip_target(const Track& track, const Profile& start, const Profile& end, const Real& h,
                               const Options& options) {
  const Real side = times_sign(1.0, start.value);
  const Real depth = max(options.graze, rounding_of(track.target, track.state.position));
  return may_dip(side * start, side * end, h, depth);
}

// The factor on path_limit and max_steps, where its target is a path length that lies beyond them.
GP_INLINE Real limit_scale_of(const Track& track, const Options& options) {
  const Mask path = track.target.kind == kPath;
  if (!any(path)) return 1.0;
  const Real needed = 1.001 * abs(track.target.size) / options.path_limit;
  return select(path, min(max(needed, 1.0), options.most_limit_scale), 1.0);
}

// Tries one step, and returns which tracks took it. `observe` sees the step while the tracks are still at its start.
template <class Observer>
GP_INLINE Mask advance(Track& track, Transport& transport, const World& world, const Observer& observe) {
  const Nodes& nodes = world.nodes;
  const Options& options = world.options;
  track.follow_loss(world);
  const Medium medium = track.medium(world);
  State& state = track.state;
  const Mask overshot = track.overshot > 0.0, fresh = track.step_size == 0.0;
  const Real step_sense = select(overshot, -track.sense, track.sense);
  const Vec3 heading = step_sense * state.direction;
  const Loss loss = loss_of(track);
  const Mask by_cell = track.by_cell();
  const Cell cell(nodes, options, state.position, heading, by_cell);
#if GP_OUTSIDE_ZERO || GP_MAGNETS
  cross_edge(track, transport, cell, world);
#endif
  const Real coupling = coupling_of(track);
  FieldErrorEstimate field_error = {};
  FieldParts parts[3];
  int samples = 0;
  const auto field_in = [&](const Cell& home, const Vec3& position) {
    const FieldSample field = sample_field(home, position, options, parts[samples++]);
    field_error.note(position, field);
    return field;
  };
  const FirstStage local(field_in(cell, state.position), state, coupling, loss);

  const Profile f = target_profile(track.target, {state.position, state.direction, local.curvature, local.jerk},
                                   track.path_length);
  const Real limit_scale = limit_scale_of(track, options);
  const Real path_left = limit_scale * options.path_limit - step_sense * track.path_length;
  track.end_if(on_target(track.target, state, f, select(fresh, kOnTarget, 0.0)), kOk);
#if GP_MATERIAL
  track.end_if(medium.stops(state.qop), kStopped);
#endif
  // A target may lie on the map's outer face, and a track that is just past both steps back.
  if (!GP_OUTSIDE_ZERO) track.end_if(~cell.inside & ~overshot, kLeftField);
#if GP_MAGNETS
  track.end_if(cell.in_gap & ~overshot, kLeftField);
#endif
  track.end_if(path_left <= 4.0 * kEpsilon * limit_scale * options.path_limit, kNotReached);
  track.end_if(track.steps >= min(limit_scale * options.max_steps, options.most_steps), kStepLimit);

  const Real wished = any(fresh) ? select(fresh, first_step(local, options), track.step_size) : track.step_size;
  const Real allowed = min(wished, longest_step(local, options));
  track.end_if(~(allowed >= kShortestStep), kStepLimit);

  const Real side = select(overshot, -track.side, track.side);
  const Real ahead = side * step_sense;
  const Crossing aim = approach({side * f.value, ahead * f.first, side * f.second, ahead * f.third}, options);
  const Crossing face = cell.exit({state.position, heading, local.curvature, step_sense * local.jerk}, options);
  const Real length = select(track.running(), min(refined(nearer(aim, face)), min(allowed, path_left)), 0.0);

  Step step(state, local, step_sense * length, coupling, medium, [&](const Vec3& position) {
    if (GP_STEPPER != GP_PAPER || GP_MAGNETS) return field_in(cell, position);
    return field_in(Cell(nodes, options, select(by_cell, state.position, position), heading, by_cell), position);
  });
  GP_RELOAD;
  const FieldError estimate =
      field_error.estimate(step.h, state.qop, coupling, track.running() & ~by_cell, nodes, options);
  const Real error_squared =
      GP_STEPPER == GP_PAPER || GP_MAGNETS ? max(estimate.error_squared, step.error_squared) : step.error_squared;
  const Path end = {step.end.position, step.end.direction, step.end_curvature, step.end_jerk()};
  const Profile end_f = target_profile(track.target, end, track.path_length + step.h);
  const Mask strays = may_skip_target(track, f, end_f, step.h, options) | (cell.beyond(end.value) > options.overrun);
  const Mask moved = track.running() & acceptable(error_squared, options) & ~strays & ~estimate.rough;
#if GP_STEPPER == GP_PAPER
  track.rough_path = select(estimate.rough, length, track.rough_path - select(moved, length, 0.0));
#endif
  track.step_size = min(next_step(length, allowed, error_squared, options), select(strays, 0.5 * length, kFar));
  check_arrival(track, moved, end_f, length, step, options);

  GP_ASSERT(moved, (length >= 0.0) & (length <= allowed));
  GP_ASSERT(moved, abs(dot(step.end.direction, step.end.direction) - 1.0) < 1e-3);
  GP_ASSERT(moved, step.end.qop * state.qop >= 0.0);
  observe(local, step);
  step.h = select(moved, step.h, 0.0);
  step.gain = select(moved, step.gain, 1.0);
  if (any(moved)) transport_over(track, transport, moved, step, parts, world);
  update_loss(track, transport, moved, step);
  state = select(moved, step.end, state);
  track.path_length = track.path_length + step.h;
  track.steps = track.steps + select(moved, 1.0, 0.0);
  return moved;
}

GP_INLINE void advance(Track& track, Transport& transport, const World& world) {
  advance(track, transport, world, [](const FirstStage&, const Step&) {});
}

// The final step to the target is so short that a Taylor step is exact, for the Jacobian too.
struct LastTaylorStep {
  Focusing focusing;
  Force force;
  Real h, gain;

  template <class Qop>
  GP_INLINE void operator()(Column& column, const Qop& dq) const {
    const Vec3 turn = h * force.vary(focusing.of(column.position), column.direction, dq);
    column = {column.position + h * (column.direction + 0.5 * turn), column.direction + turn};
  }
};

struct FinalStep {
  Vec3 direction;  // before the step
  LastTaylorStep final_step;
  State by_path;  // the state's derivative by path length behind it (equation 19)
};

// Puts an arrived track exactly on its target, but for its noise.
GP_INLINE FinalStep finish(Track& track, Transport& transport, const World& world) {
  const Options& options = world.options;
  State& state = track.state;
  Cell cell(world.nodes, options, state.position, -track.sense * state.direction, track.by_cell());
#if GP_MAGNETS
  cell.act_as(track.inside);
#endif
  const Loss loss = loss_of(track);
  FieldParts parts;
  const FirstStage local(sample_field(cell, state.position, options, parts), state, coupling_of(track), loss);

  const Profile f = target_profile(track.target, {state.position, state.direction, local.curvature, local.jerk},
                                   track.path_length);
  const Real root = sqrt(f.first * f.first - 2.0 * f.value * f.second);
  const Real distance = -2.0 * f.value / (f.first + times_sign(root, f.first));
  const Real h = select((track.status == kOk) & (track.steps > 0.0) & (abs(distance) < 1.0), distance, 0.0);

#if GP_TIME
  const TimeRate rate = time_rate_of(state.qop, track.species);
  track.time = {track.time.value + h * rate.value, track.time.by_qop + h * transport.qop_by_qop * rate.by_qop};
#endif
  FinalStep last = {state.direction, {local.focusing, local.force, h, 1.0 + h * loss.slope}};
  const Vec3 bent = (state.qop * coupling_of(track)) * state.direction;
  transport.apply(last.final_step, FinalSources{parts, bent, state.qop, loss.rate * (track.path_length + 0.5 * h)});
  const Mask moves = h != 0.0;
  state.position = select(moves, state.position + h * (state.direction + (0.5 * h) * local.curvature), state.position);
  state.direction = select(moves, state.direction + h * (local.curvature + (0.5 * h) * local.jerk), state.direction);
  state.qop = select(moves, state.qop + h * loss.rate, state.qop);
  track.path_length = track.path_length + h;
  last.by_path = {state.direction, local.curvature + h * local.jerk, loss.rate * last.final_step.gain};
  return last;
}
