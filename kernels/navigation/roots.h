// Where a step crosses one surface within its bounds.

#include "navigation/arc.h"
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

// The crossing between a and b, where F has one root at most. A line counts at a minimum of the distance, an exit on
// the way out, and a track that runs within a surface does not cross it.
template <class Function>
GP_INLINE Root only_root_of(const Function& profile_at, Real a, Real b, const Search& search, const Module& module,
                            const Query& query, Acceptance& acceptance) {
  const Profile at_a = profile_at(a);
  if (!any((at_a.value > 0.0) ^ (profile_at(b).value > 0.0))) return {kFar};
  const Real kind = module.placement.kind;
  const Mask is_line = (kind == kLine) | (kind == kPoint);
  if (any((is_line | (module.role == kExit)) & (at_a.value > 0.0))) return {kFar};
  Real slope;
  // On a line the derivatives of F are only approximate, so its root converges more slowly.
  const Real s = root_between(profile_at, a, b, at_a, select(is_line, 1e-3, 0.1), slope);
  if (!any(abs(slope) > kLeastSlope) || any(is_near_start(kind, query.path + s, slope, query.start_tolerance))) {
    return {kFar};
  }
  const Path there = path_at(query.arc, s);
  const Spot spot = spot_on(module, there.value, query.sense * there.first);
  const Real depth = edge_distance(search, module, spot);
  if (any(depth >= -acceptance.margin)) return {s, depth, spot};
  acceptance.nearest_miss = min(-depth, acceptance.nearest_miss);
  return {kFar};
}

// The query is cut into pieces that each hold one root at most. One will do if F is known to be monotonic.
template <class Function>
GP_INLINE Root first_root_of(const Function& profile_at, Mask is_monotonic, const Search& search, const Module& module,
                             const Query& query, Acceptance& acceptance) {
  if (any(is_monotonic)) return only_root_of(profile_at, query.from, query.to, search, module, query, acceptance);
  Real a = query.from, b = query.to;
  Profile at_a = profile_at(a);
  GP_ROLLED for (int turn = 0; turn < 500; ++turn) {
    const Profile at_b = profile_at(b);
    const Real side = select(at_a.value > 0.0, 1.0, -1.0), width = b - a;
    if (any(may_dip(side * at_a, side * at_b, width, acceptance.graze) & (width > kApart))) {
      b = a + 0.5 * width;
      continue;
    }
    const Root root = only_root_of(profile_at, a, b, search, module, query, acceptance);
    if (any((root.distance < kFar) | (b >= query.to))) return root;
    a = b, at_a = at_b, b = min(b + 2.0 * width, query.to);
  }
  return {kFar};
}

// On a plane and on a cylinder, the F of target_profile follows from one or two cubics at far less cost.
GP_INLINE Root first_root(const Search& search, const Module& module, const Query& query, Acceptance& acceptance) {
  const Target target = constraint_of(module);
  if (any(target.kind == kPlane)) {
    const Cubic height(target.axis, target.center, query.arc);
    const Mask is_monotonic = abs(height.c1) > height.most_slope_change(max(query.to, -query.from));
    return first_root_of(height, is_monotonic, search, module, query, acceptance);
  }
  if (any(target.kind == kCylinder)) {
    const Cubic x(module.placement.u, target.center, query.arc);
    const Cubic y(cross(target.axis, module.placement.u), target.center, query.arc);
    const Real inverse = 1.0 / target.size;
    const auto height = [&](Real s) {
      const Profile p = x(s), q = y(s);
      return inverse * Profile{0.5 * (p.value * p.value + q.value * q.value - target.size * target.size),
                               p.value * p.first + q.value * q.first,
                               p.first * p.first + q.first * q.first + (p.value * p.second + q.value * q.second),
                               3.0 * (p.first * p.second + q.first * q.second) +
                                   (p.value * p.third + q.value * q.third)};
    };
    return first_root_of(height, Mask(false), search, module, query, acceptance);
  }
  if (GP_CONES && any(target.kind == kCone)) {
    const auto height = [&](Real s) { return cone_profile(target, path_at(query.arc, s)); };
    return first_root_of(height, Mask(false), search, module, query, acceptance);
  }
  const Arc heading = heading_of(query.arc, query.length, query.start_curvature, query.end_curvature);
  const auto approach = [&](Real s) {
    const Path n = path_at(heading, s);
    return target_profile(target, {path_at(query.arc, s).value, n.value, n.first, n.second}, 0.0);
  };
  return first_root_of(approach, Mask(false), search, module, query, acceptance);
}

// Within a query, the arc strays from its first tangent by less than this times the distance along it.
GP_INLINE Real most_deflection(const Query& query) {
  const Real s = max(query.to, -query.from);
  return s * (sum_abs(query.arc.second) + s * sum_abs(query.arc.third));
}

// A cheap proof that the query stays on one side of a plane, or outside a cylinder. It settles half of the
// candidates, such as the one that the track has just crossed.
GP_INLINE bool stays_clear(const Module& module, const Query& query, Real deflection) {
  const Real kind = module.placement.kind, radius = module.placement.size;
  const Vec3 offset = query.arc.origin - module.placement.center;
  const Real along = dot(module.axis, offset);
  // The bound on the height is concave, so it is least at an end.
  const auto stays_above = [&](Real height, Real slope, Real doubt) {
    const auto least_at = [&](Real s) -> Real { return height + s * slope - abs(s) * doubt; };
    return any(min(least_at(query.from), least_at(query.to)) > 0.0);
  };
  if (any((kind == kPlane) | (kind == kDisc))) {
    const Real slope = dot(module.axis, query.arc.first), side = along + query.from * slope;
    return stays_above(times_sign(along, side), times_sign(slope, side), deflection);
  }
  if (!any(kind == kCylinder)) return false;
  const Vec3 radial = offset - along * module.axis;
  return stays_above(0.5 * (dot(radial, radial) - radius * radius), dot(radial, query.arc.first),
                     sum_abs(radial) * deflection);
}
