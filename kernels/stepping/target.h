// The target, as the function F of the state that is zero on it.

#include "stepping/equation.h"

// On a cone of slope t, F is (r^2 - t^2 z^2) / 2, which is smooth through the axis and the apex. The whole profile is
// divided by the size of its gradient here, so that it is in mm and keeps its roots.
GP_INLINE Profile cone_profile(const Target& target, const Path& p) {
  const Vec3 offset = p.value - target.center;
  const Vec3& w = target.axis;
  const Profile z = {dot(w, offset), dot(w, p.first), dot(w, p.second), dot(w, p.third)}, r = target.size * z;
  const Vec3 d = offset - z.value * w, n = p.first - z.first * w, k = p.second - z.second * w;
  const Real along = target.size * r.value, gradient = max(sqrt(dot(d, d) + along * along), kApex);
  return (1.0 / gradient) * Profile{0.5 * (dot(d, d) - r.value * r.value), dot(d, n) - r.value * r.first,
                                    dot(n, n) + dot(d, k) - (r.first * r.first + r.value * r.second),
                                    3.0 * (dot(n, k) - r.first * r.second) + (dot(d, p.third) - r.value * r.third)};
}

// F and its derivatives by path length. On a plane it is the paper's equation 20, and on a line its equation 25.
GP_INLINE Profile target_profile(const Target& target, const Path& p, const Real& path_length) {
  const Vec3 offset = p.value - target.center;
  const Vec3& w = target.axis;
  Profile f = {dot(w, offset), dot(w, p.first), dot(w, p.second), dot(w, p.third)};
  if (!any(target.kind != kPlane)) return f;

  const Mask path = target.kind == kPath, line = target.kind == kLine, cylinder = target.kind == kCylinder;
  // Derivatives of half the squared distance from the axis. A line is met where the first is zero.
  const Vec3 d = offset - f.value * w, n = p.first - f.first * w;
  const Real first = dot(d, n), along = f.second;
  const Real second = dot(n, n) + dot(d, p.second);
  const Real third = 3.0 * dot(n, p.second) + dot(d, p.third);
  if (any(line)) {
    const Real fourth = 3.0 * (dot(p.second, p.second) - along * along) + 4.0 * dot(n, p.third);
    f = select(line, Profile{first, second, third, fourth}, f);
  }
  if (any(cylinder)) {
    const Real inverse = 1.0 / target.size, height = 0.5 * (dot(d, d) * inverse - target.size);
    f = select(cylinder, Profile{height, first * inverse, second * inverse, third * inverse}, f);
  }
  if (GP_CONES && any(target.kind == kCone)) f = select(target.kind == kCone, cone_profile(target, p), f);
  if (any(path)) f = select(path, Profile{path_length - target.size, 1.0, 0.0, 0.0}, f);
  return f;
}

// What rounding leaves of F on the target.
GP_INLINE Real rounding_of(const Target& target, const Vec3& position) {
  const Real length = GP_CONES ? select(target.kind == kCone, 0.0, target.size) : target.size;
  return 2.0 * kEpsilon * (sum_abs(position) + sum_abs(target.center) + abs(length));
}

// Whether F is zero to within `distance` or rounding. On a line only a minimum of the distance counts.
GP_INLINE Mask on_target(const Target& target, const State& state, const Profile& f, const Real& distance) {
  const Real margin = max(distance, rounding_of(target, state.position));
  const Mask near = abs(f.value) <= margin, line = target.kind == kLine;
  if (!any(line & near)) return near;
  const Vec3 across = state.direction - dot(state.direction, target.axis) * target.axis;  // a point has no axis
  return near & (~line | ((f.value * f.value <= margin * margin * dot(across, across)) & (f.first >= 0.0)));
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
    const Mask deep = grazes & (abs(height.first) * turn > 0.01 * options.final_step);
    crossing = nearer({select(deep, turn, kFar), 1.0, 0.0}, crossing);
  }
  return crossing;
}
