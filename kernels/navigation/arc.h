// Functions of the distance along a step, and their roots.

#include "generated/formulae.h"
#include "stepping/crossing.h"

GP_INLINE Path path_at(const Arc& arc, Real s) {
  const Vec3 bend = arc.second + (3.0 * s) * arc.third;
  return {arc.origin + s * (arc.first + s * (arc.second + s * arc.third)), arc.first + s * (arc.second + bend),
          2.0 * bend, 6.0 * arc.third};
}

GP_INLINE Real halley_step(const Profile& f) {
  return -f.value * f.first / (f.first * f.first - 0.5 * f.value * f.second);
}

// The nearer root of the parabola that matches F, or a guess if it has none.
GP_INLINE Real parabola_step(const Profile& f) {
  const Real root = sqrt(max(f.first * f.first - 2.0 * f.value * f.second, 0.0));
  return -2.0 * f.value / (f.first + times_sign(root, f.first));
}

// Halley's method, which falls back on halving the bracket. It ends with a step below `last_step`.
// `slope` is that of F at the root.
template <class Function>
GP_INLINE Real root_between(const Function& profile_at, Mask wanted, Real a, Real b, const Profile& at_a,
                            Real last_step, Real& slope) {
  const Mask above = at_a.value > 0.0;
  Real s = a + parabola_step(at_a), root = a;
  slope = 0.0;
  GP_ROLLED for (int i = 0; i < 60; ++i) {
    s = select((s > a) & (s < b), s, 0.5 * (a + b));
    const Profile f = profile_at(s);
    const Real step = halley_step(f);
    slope = select(wanted, f.first, slope), root = select(wanted, min(max(s + step, a), b), root);
    // What this step leaves is below 1e-8 of it.
    const Mask close = max(abs(step * f.second), 1e4 * step * step * abs(f.third)) <= 1e-4 * abs(f.first);
    // A root just outside the bracket, such as the one that the step started on, slopes the other way.
    wanted = wanted & ~(close & (abs(step) < last_step) & ((f.first > 0.0) ^ above));
    if (!any(wanted)) break;
    const Mask beyond = (f.value > 0.0) ^ above;
    a = select(beyond, a, s), b = select(beyond, s, b), s = s + step;
  }
  return root;
}

// An arc's component along some vector.
struct Cubic {
  Real c0, c1, c2, c3;

  GP_INLINE Cubic(Real c0, Real c1, Real c2, Real c3) : c0(c0), c1(c1), c2(c2), c3(c3) {}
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
