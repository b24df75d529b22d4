// Where a step crosses one surface within its bounds.

#include "navigation/module.h"
#include "stepping/target.h"

struct Root {
  Real distance;  // along the step, or kFar
  Real edge_distance;
  Spot spot;
};

// Which crossings count.
struct Acceptance {
  Real graze;         // a dip through the surface that is shallower may be passed over
  Real margin;        // beyond the bounds
  Real nearest_miss;  // beyond the bounds, of those that did not count
};

GP_INLINE Path path_at(const Arc& arc, Real s) {
  const Vec3 bend = arc.second + (3.0 * s) * arc.third;
  return {arc.origin + s * (arc.first + s * (arc.second + s * arc.third)), arc.first + s * (arc.second + bend),
          2.0 * bend, 6.0 * arc.third};
}

GP_INLINE Real halley_step(const Profile& f) {
  return -f.value * f.first / (f.first * f.first - 0.5 * f.value * f.second);
}

// Halley's method from `a`, which falls back on halving the bracket. `slope` is that of F at the root.
template <class Function>
GP_INLINE Real root_between(const Function& profile_at, Real a, Real b, const Profile& at_a, Real& slope) {
  const Mask above = at_a.value > 0.0;
  Real s = a + halley_step(at_a);
  if (!any((s > a) & (s < b))) s = 0.5 * (a + b);
  GP_ROLLED for (int i = 0; i < 60; ++i) {
    const Profile f = profile_at(s);
    const Mask before = ~((f.value > 0.0) ^ above);
    a = select(before, s, a), b = select(before, b, s), slope = f.first;
    const Real step = halley_step(f);
    // A root just outside the bracket, such as the one that the step started on, slopes the other way.
    const Mask close = (abs(step) < 1e-3) & (abs(step * f.second) <= 1e-4 * abs(f.first));
    if (any(close & ((f.first > 0.0) ^ above))) return min(max(s + step, a), b);
    s = select((s + step > a) & (s + step < b), s + step, 0.5 * (a + b));
  }
  return s;
}

// The query is cut into pieces that each hold one root at most. A line counts at a minimum of the distance, an exit
// on the way out, and a track that runs within a surface does not cross it.
template <class Function>
GP_INLINE Root first_root_of(const Function& profile_at, const Search& search, const Module& module,
                             const Query& query, Acceptance& acceptance) {
  const Real kind = module.placement.kind, graze = acceptance.graze;
  const Mask one_way = (kind == kLine) | (kind == kPoint) | (module.role == kExit);
  Real a = query.from, b = query.to;
  Profile at_a = profile_at(a), at_b = profile_at(b);
  GP_ROLLED for (int turn = 0; turn < 500; ++turn) {
    const Real side = select(at_a.value > 0.0, 1.0, -1.0), width = b - a;
    if (any(may_dip(side * at_a, side * at_b, width, graze) & (width > kApart))) {
      b = a + 0.5 * width;
    } else {
      if (any(((at_a.value > 0.0) ^ (at_b.value > 0.0)) & (~one_way | (at_b.value > 0.0)))) {
        Real slope;
        const Real s = root_between(profile_at, a, b, at_a, slope);
        const Path there = path_at(query.arc, s);
        const Spot spot = spot_on(module, there.value, query.sense * there.first);
        const Real depth = edge_distance(search, module, spot);
        const Mask is_start = is_near_start(kind, query.path + s, slope, query.start_tolerance);
        if (any((abs(slope) > kLeastSlope) & ~is_start)) {
          if (any(depth >= -acceptance.margin)) return {s, depth, spot};
          acceptance.nearest_miss = min(-depth, acceptance.nearest_miss);
        }
      }
      if (any(b >= query.to)) break;
      a = b, at_a = at_b, b = min(b + 2.0 * width, query.to);
    }
    at_b = profile_at(b);
  }
  return {kFar};
}

// An arc's component along some vector.
struct Cubic {
  Real c0, c1, c2, c3;

  GP_INLINE Cubic(const Vec3& along, const Vec3& origin, const Arc& arc)
      : c0(dot(along, arc.origin - origin)), c1(dot(along, arc.first)), c2(dot(along, arc.second)),
        c3(dot(along, arc.third)) {}

  GP_INLINE Profile operator()(Real s) const {
    const Real bend = c2 + (3.0 * s) * c3;
    return {c0 + s * (c1 + s * (c2 + s * c3)), c1 + s * (c2 + bend), 2.0 * bend, 6.0 * c3};
  }

  // The most that its slope changes from 0 to s.
  GP_INLINE Real most_slope_change(Real s) const { return s * (2.0 * abs(c2) + (3.0 * s) * abs(c3)); }
};

// On a plane and on a cylinder, the F of target_profile follows from one or two cubics at far less cost.
GP_INLINE Root first_root(const Search& search, const Module& module, const Query& query, Acceptance& acceptance) {
  const Target target = constraint_of(module);
  if (any(target.kind == kPlane)) {
    const Cubic height(target.axis, target.center, query.arc);
    // Most planes are settled here, such as the one that the track has just crossed.
    const Mask steady = abs(height.c1) > height.most_slope_change(max(query.to, -query.from));
    if (any(steady & ~((height(query.from).value > 0.0) ^ (height(query.to).value > 0.0)))) return {kFar};
    return first_root_of(height, search, module, query, acceptance);
  }
  if (any(target.kind == kCylinder)) {
    const Cubic x(module.placement.u, target.center, query.arc);
    const Cubic y(cross(target.axis, module.placement.u), target.center, query.arc);
    const Real inverse = 1.0 / target.size;
    const auto height = [&](Real s) {
      const Profile p = x(s), q = y(s);
      return inverse * Profile{0.5 * (p.value * p.value + q.value * q.value - target.size * target.size),
                               p.value * p.first + q.value * q.first,
                               p.first * p.first + q.first * q.first + (p.value * p.second + q.value * q.second), 0.0};
    };
    return first_root_of(height, search, module, query, acceptance);
  }
  const Arc heading = heading_of(query.arc, query.length, query.start_curvature, query.end_curvature);
  const auto approach = [&](Real s) {
    const Path n = path_at(heading, s);
    return target_profile(target, {path_at(query.arc, s).value, n.value, n.first, n.second}, 0.0);
  };
  return first_root_of(approach, search, module, query, acceptance);
}
