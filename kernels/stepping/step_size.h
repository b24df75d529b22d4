// How long a step may be.

#include "stepping/rkn_step.h"

// Bounds that hold whatever the tolerance: on the turning angle, so that a polynomial follows the step,
// and on the change of q/p, so that no stage lies beyond the end of the particle's range.
GP_INLINE Real longest_step(const FirstStage& local, const Options& options) {
  Real rate = (1.0 / kMaxTurn) * sqrt(dot(local.force.rotation, local.force.rotation));
  if (GP_MATERIAL) {
    const Real change = max(0.5 * abs(local.loss.slope), abs(local.loss.relative));
    rate = max(rate, change * options.inverse_max_loss);
  }
  return 1.0 / max(rate, 1.0 / kFar);
}

// The error of a step is close to h^4 |r''''| / 24, which spares the first one a rejection.
GP_INLINE Real first_step(const FirstStage& local, const Options& options) {
  if (GP_STEPPER == GP_HELIX) return kFar;
  const Real scale = (1.0 / 24.0) * Real(options.inverse_tolerance);
  const Vec3 jerk = scale * local.jerk;
  const Real swing = jacobian_error(1.0, local.stiffness) * options.inverse_tolerance;
  const Real bend = dot(local.force.rotation, local.force.rotation) * dot(jerk, jerk);
  return kSafety * rough_inverse_eighth_root(max(swing * swing, bend));
}

// The paper's rule has no safety factor, so its steps are accepted up to four times the tolerance.
GP_INLINE Mask acceptable(const Real& error_squared, const Options& options) {
  const Real limit = (GP_STEPPER == GP_PAPER ? 4.0 : 1.0) * Real(options.tolerance);
  return error_squared <= limit * limit;
}

// The paper's equation B.8.
// A step that a face or the target cut short says nothing against the size allowed before it.
GP_INLINE Real next_step(const Real& taken, const Real& allowed, const Real& error_squared,
                         const Options& options) {
  if (GP_STEPPER == GP_HELIX) return kFar;
  const Real inverse = options.inverse_tolerance;
  const Real factor = GP_STEPPER == GP_PAPER ? sqrt(sqrt(options.tolerance / sqrt(error_squared)))
                                             : kSafety * rough_inverse_eighth_root(error_squared * inverse * inverse);
  return min(max(factor, 0.25) * taken, max(4.0 * taken, allowed));
}
