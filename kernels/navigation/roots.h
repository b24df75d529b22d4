// Where a step crosses one surface within its bounds.

#include "navigation/module.h"
#include "stepping/target.h"

struct Root {
  Real distance;  // along the step, or kFar
  Real edge_distance;
  Spot spot;
};

// The stretch of a step that is searched.
struct Stretch {
  Arc arc;
  Real sense, from, to;

  GP_INLINE Path at(Real s) const {
    const Vec3 bend = arc.second + (3.0 * s) * arc.third;
    return {arc.origin + s * (arc.first + s * (arc.second + s * arc.third)), arc.first + s * (arc.second + bend),
            2.0 * bend, 6.0 * arc.third};
  }
};

// Halley's method, which falls back on halving the bracket. `slope` is that of F there.
template <class Function>
GP_INLINE Real root_between(const Function& profile_at, Real a, Real b, Real at_a, Real at_b, Real& slope) {
  Real s = a + (b - a) * at_a / (at_a - at_b);
  GP_ROLLED for (int i = 0; i < 60; ++i) {
    const Profile f = profile_at(s);
    const Mask before = ~((f.value > 0.0) ^ (at_a > 0.0));
    a = select(before, s, a), b = select(before, b, s), slope = f.first;
    const Real step = -f.value * f.first / (f.first * f.first - 0.5 * f.value * f.second);
    // A root just outside the bracket, such as the one that the step started on, slopes the other way.
    const Mask close = (abs(step) < 1e-3) & (abs(step * f.second) <= 1e-4 * abs(f.first));
    if (any(close & ((f.first > 0.0) ^ (at_a > 0.0)))) return min(max(s + step, a), b);
    s = select((s + step > a) & (s + step < b), s + step, 0.5 * (a + b));
  }
  return s;
}

// The stretch is cut into pieces that each hold one root at most. A line counts at a minimum of the distance, an exit
// on the way out, and a track that runs within a surface does not cross it.
template <class Function>
GP_INLINE Root first_root_of(const Function& profile_at, const Search& search, const Module& module,
                             const Stretch& stretch, Real graze) {
  const Mask one_way = (module.placement.kind == kLine) | (module.role == kExit);
  Real a = stretch.from, b = stretch.to;
  Profile at_a = profile_at(a), at_b = profile_at(b);
  GP_ROLLED for (int turn = 0; turn < 500; ++turn) {
    const Real side = select(at_a.value > 0.0, 1.0, -1.0), width = b - a;
    if (any(may_dip(side * at_a, side * at_b, width, graze) & (width > kApart))) {
      b = a + 0.5 * width;
    } else {
      if (any(((at_a.value > 0.0) ^ (at_b.value > 0.0)) & (~one_way | (at_b.value > 0.0)))) {
        Real slope;
        const Real s = root_between(profile_at, a, b, at_a.value, at_b.value, slope);
        const Path there = stretch.at(s);
        const Spot spot = spot_on(module, there.value, stretch.sense * there.first);
        const Real depth = edge_distance(search, module, spot);
        if (any((depth >= 0.0) & (abs(slope) > kLeastSlope))) return {s, depth, spot};
      }
      if (any(b >= stretch.to)) break;
      a = b, at_a = at_b, b = min(b + 2.0 * width, stretch.to);
    }
    at_b = profile_at(b);
  }
  return {kFar};
}

GP_INLINE Root first_root(const Search& search, const Module& module, const Stretch& stretch, Real graze) {
  const Target target = constraint_of(module);
  if (any(target.kind != kPlane)) {
    const auto curved = [&](Real s) { return target_profile(target, stretch.at(s), 0.0); };
    return first_root_of(curved, search, module, stretch, graze);
  }
  // The height above a plane is a cubic too.
  const Arc& arc = stretch.arc;
  const Real c0 = dot(target.axis, arc.origin - target.center), c1 = dot(target.axis, arc.first);
  const Real c2 = dot(target.axis, arc.second), c3 = dot(target.axis, arc.third);
  const auto flat = [&](Real s) {
    const Real bend = c2 + (3.0 * s) * c3;
    return Profile{c0 + s * (c1 + s * (c2 + s * c3)), c1 + s * (c2 + bend), 2.0 * bend, 6.0 * c3};
  };
  return first_root_of(flat, search, module, stretch, graze);
}
