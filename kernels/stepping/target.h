// The target, as the function F of the state that is zero on it.

#include "stepping/equation.h"

struct Target {
  Vec3 center, axis;  // the axis is a plane's normal
  Real size;          // a cylinder's radius, or a path length
};

// F and its derivatives by path length.
GP_INLINE Profile target_profile(const Target& target, const Path& p, const Real& path_length,
                                 const Options& options) {
  const Vec3 offset = p.value - target.center;
  const Vec3& w = target.axis;
  if (options.target == kPlane) return {dot(w, offset), dot(w, p.first), dot(w, p.second), dot(w, p.third)};
  if (options.target == kPath) return {path_length - target.size, 1.0, 0.0, 0.0};

  // Derivatives of half the squared distance from the axis. A line is met where the first is zero.
  const Vec3 d = offset - dot(w, offset) * w, n = p.first - dot(w, p.first) * w;
  const Real first = dot(d, n);
  const Real second = dot(n, n) + dot(d, p.second);
  const Real third = 3.0 * dot(n, p.second) + dot(d, p.third);
  if (options.target == kLine) {
    const Real along = dot(w, p.second);
    return {first, second, third, 3.0 * (dot(p.second, p.second) - along * along) + 4.0 * dot(n, p.third)};
  }
  const Real inverse = 1.0 / target.size;
  return {0.5 * (dot(d, d) * inverse - target.size), first * inverse, second * inverse, third * inverse};
}

// What rounding leaves of F on the target.
GP_INLINE Real rounding_of(const Target& target, const Vec3& position) {
  return 2.0 * kEpsilon * (sum_abs(position) + sum_abs(target.center) + abs(target.size));
}

// Whether F is zero to within `distance` or rounding. On a line only a minimum of the distance counts.
GP_INLINE Mask on_target(const Target& target, const State& state, const Profile& f, const Real& distance,
                         const Options& options) {
  const Real margin = max(distance, rounding_of(target, state.position));
  if (options.target != kLine) return abs(f.value) <= margin;
  const Vec3 across = cross(state.direction, target.axis);
  return (f.value * f.value <= margin * margin * dot(across, across)) & (f.first >= 0.0);
}

// The distance to aim for, given the height above the target as a function of the distance ahead.
GP_INLINE Crossing approach(const Profile& height, const Options& options) {
  if (GP_STEPPER == GP_PAPER) {
    const Real ray = -height.value / height.first;
    return {select((ray > 0.0) & (height.first < 0.0), min(ray, kFar), kFar), 1.0, 0.0};
  }
  Crossing crossing = descent(height);
  // A track that seems to graze past stops at its lowest point, and one that is still leaving a line at its highest.
  const Mask grazes = ((crossing.distance == kFar) & (height.first < 0.0) & (height.second > 0.0)) |
                      ((height.value < 0.0) & (height.first > 0.0) & (height.second < 0.0));
  if (any(grazes)) {
    const Real turn = -height.first / height.second;
    const Mask deep = grazes & (abs(height.first) * turn > 0.01 * options.sliver);
    crossing = nearer({select(deep, turn, kFar), 1.0, 0.0}, crossing);
  }
  return crossing;
}
