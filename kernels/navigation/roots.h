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

// The query is cut into pieces that each hold one root at most. One will do if F is known to be monotonic.
// A line counts at a minimum of the distance, an exit on the way out, and a track that runs within a surface does not
// cross it.
template <class Function>
GP_INLINE void find_first_root(const Function& profile_at, Mask wanted, Mask is_monotonic, const Search& search,
                               const Module& module, const Query& query, Acceptance& acceptance, Root& root) {
  const Real kind = module.placement.kind;
  const Mask is_line = (kind == kLine) | (kind == kPoint), only_rising = is_line | (module.role == kExit);
  Real a = query.from, b = query.to;
  Profile at_a = profile_at(a);
  GP_ROLLED for (int turn = 0; turn < 500; ++turn) {
    const Profile at_b = profile_at(b);
    const Mask above = at_a.value > 0.0;
    const Real side = select(above, 1.0, -1.0), width = b - a;
    Mask halves = wanted & ~is_monotonic & (width > kApart);
    if (any(halves)) halves = halves & may_dip(side * at_a, side * at_b, width, acceptance.graze);

    Mask crosses = wanted & ~halves & (above ^ (at_b.value > 0.0)) & ~(only_rising & above);
    if (any(crosses)) {
      Real slope;
      // On a line the derivatives of F are only approximate, so its root converges more slowly.
      const Real s = root_between(profile_at, crosses, a, b, at_a, select(is_line, 1e-3, 0.1), slope);
      crosses = crosses & (abs(slope) > kLeastSlope);
      if (any(query.start_tolerance > 0.0)) {
        crosses = crosses & ~is_near_start(kind, query.path + s, slope, query.start_tolerance);
      }
      GP_RELOAD;
      const Path there = path_at(query.arc, s);
      const Spot spot = spot_on(module, there.value, query.sense * there.first);
      const Real depth = edge_distance(search, crosses, module, spot);
      const Mask counts = crosses & (depth >= -acceptance.margin);
      assign_where(counts, root, {s, depth, spot});
      acceptance.nearest_miss =
          select(crosses & ~counts, min(-depth, acceptance.nearest_miss), acceptance.nearest_miss);
      wanted = wanted & ~counts;
    }
    wanted = wanted & (halves | (b < query.to));
    if (!any(wanted)) return;
    const Real next_b = select(halves, a + 0.5 * width, min(b + 2.0 * width, query.to));
    a = select(halves, a, b), at_a = select(halves, at_a, at_b), b = next_b;
  }
}

// On a plane and on a cylinder, the F of target_profile follows from one or two cubics at far less cost.
GP_INLINE Root first_root(const Search& search, Mask wanted, const Module& module, const Query& query,
                          Acceptance& acceptance) {
  Root root = {kFar};
  const Target target = constraint_of(module);
  const Mask plane = wanted & (target.kind == kPlane), cylinder = wanted & (target.kind == kCylinder);
  if (any(plane | cylinder)) {
    const Cubic x(select(plane, target.axis, module.placement.u), target.center, query.arc);
    const Cubic y(cross(target.axis, module.placement.u), target.center, query.arc);
    const Real inverse = any(cylinder) ? 1.0 / target.size : Real(0.0);
    const auto height = [&](Real s) {
      const Profile p = x(s);
      if (!any(cylinder)) return p;
      const Profile q = y(s);
      const Profile radial = {0.5 * (p.value * p.value + q.value * q.value - target.size * target.size),
                              p.value * p.first + q.value * q.first,
                              p.first * p.first + q.first * q.first + (p.value * p.second + q.value * q.second),
                              3.0 * (p.first * p.second + q.first * q.second) +
                                  (p.value * p.third + q.value * q.third)};
      return select(cylinder, inverse * radial, p);
    };
    const Mask is_monotonic = plane & (abs(x.c1) > x.most_slope_change(max(query.to, -query.from)));
    find_first_root(height, plane | cylinder, is_monotonic, search, module, query, acceptance, root);
  }
  const Mask cone = wanted & Mask(GP_CONES) & (target.kind == kCone), other = wanted & ~(plane | cylinder | cone);
  if (GP_CONES && any(cone)) {
    const auto height = [&](Real s) { return cone_profile(target, path_at(query.arc, s)); };
    find_first_root(height, cone, Mask(false), search, module, query, acceptance, root);
  }
  if (any(other)) {
    const Arc heading = heading_of(query.arc, query.length, query.start_curvature, query.end_curvature);
    const Target line = {kLine, target.center, target.axis, target.size};
    const auto approach = [&](Real s) {
      GP_RELOAD;
      const Path n = path_at(heading, s);
      return target_profile(line, {path_at(query.arc, s).value, n.value, n.first, n.second}, 0.0);
    };
    find_first_root(approach, other, Mask(false), search, module, query, acceptance, root);
  }
  return root;
}

// A cheap proof that the query stays on one side of a plane, or outside a cylinder. It settles half of the
// candidates, such as the one that the track has just crossed.
GP_INLINE Mask stays_clear(const Module& module, const Query& query) {
  // The arc strays from its first tangent by less than this times the distance along it.
  const Real farthest = max(query.to, -query.from);
  const Real deflection = farthest * (sum_abs(query.arc.second) + farthest * sum_abs(query.arc.third));
  // The bound on the height is concave, so it is least at an end.
  const auto stays_above = [&](Real height, Real slope, Real doubt) {
    const auto least_at = [&](Real s) -> Real { return height + s * slope - abs(s) * doubt; };
    return min(least_at(query.from), least_at(query.to)) > 0.0;
  };
  const Real kind = module.placement.kind, radius = module.placement.size;
  const Vec3 offset = query.arc.origin - module.placement.center;
  const Real along = dot(module.axis, offset), slope = dot(module.axis, query.arc.first);
  const Real side = along + query.from * slope;
  const Mask flat = (kind == kPlane) | (kind == kDisc), cylinder = kind == kCylinder;
  const Mask one_side = flat & stays_above(times_sign(along, side), times_sign(slope, side), deflection);
  if (!any(cylinder)) return one_side;
  const Vec3 radial = offset - along * module.axis;
  return one_side | (cylinder & stays_above(0.5 * (dot(radial, radial) - radius * radius), dot(radial, query.arc.first),
                                            sum_abs(radial) * deflection));
}
