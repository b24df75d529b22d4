// A step as a ray for the tree of bounding boxes: its chord, widened by its sagitta.

#include "generated/formulae.h"

// NODE in gpuprop/detector/geometry.py.
struct IndexNode {
  float faces[2][3][kBranches];
  int child[kBranches];
};

struct Deviation {
  Vec3 low, high;
};

// How far the first `length` of an arc strays from a line: it lies within the hull of its Bezier points.
GP_INLINE Deviation deviation_from(const Arc& arc, Real length, const Vec3& origin, const Vec3& slope) {
  const Vec3 first = (1.0 / 3.0) * length * (arc.first - slope), second = (1.0 / 3.0) * length * length * arc.second;
  const Vec3 a = arc.origin - origin, b = a + first, c = b + first + second;
  const Vec3 d = a + 3.0 * (first + second) + length * length * length * arc.third;
  const auto low = [](Real p, Real q, Real r, Real s) { return min(min(p, q), min(r, s)); };
  const auto high = [](Real p, Real q, Real r, Real s) { return max(max(p, q), max(r, s)); };
  return {{low(a.x, b.x, c.x, d.x), low(a.y, b.y, c.y, d.y), low(a.z, b.z, c.z, d.z)},
          {high(a.x, b.x, c.x, d.x), high(a.y, b.y, c.y, d.y), high(a.z, b.z, c.z, d.z)}};
}

GP_INLINE Deviation widened(const Deviation& deviation, Real by) {
  return {deviation.low - Vec3{by, by, by}, deviation.high + Vec3{by, by, by}};
}

GP_INLINE Vec3 chord_of(const Arc& arc, Real length) { return arc.first + length * (arc.second + length * arc.third); }

// Places on a ray are distances along the step. `lane` says whose step, where a Real holds several.
GP_INLINE float along_ray(Real distance, int lane = 0) { return float(max(distance, 0.0).lane(lane)); }

struct Ray {
  float near_origin[3], far_origin[3], inverse[3];
  int near_side[3];

  Ray() = default;
  GP_INLINE Ray(const Vec3& origin, const Vec3& slope, const Deviation& spread, Real length, int lane = 0) {
    aim(0, origin.x + spread.low.x, origin.x + spread.high.x, slope.x, length, lane);
    aim(1, origin.y + spread.low.y, origin.y + spread.high.y, slope.y, length, lane);
    aim(2, origin.z + spread.low.z, origin.z + spread.high.z, slope.z, length, lane);
  }

  // One of no length.
  GP_INLINE Ray(const Vec3& point, float reach) {
    const float at[3] = {float(point.x.lane(0)), float(point.y.lane(0)), float(point.z.lane(0))};
    GP_UNROLL for (int axis = 0; axis < 3; ++axis) {
      const float pad = reach + 2e-6f * (at[axis] < 0 ? -at[axis] : at[axis]) + 1e-4f;
      near_origin[axis] = at[axis] + pad, far_origin[axis] = at[axis] - pad;
      inverse[axis] = 1.0f, near_side[axis] = 0;
    }
  }

 private:
  GP_INLINE void aim(int axis, Real low, Real high, Real slope, Real length, int lane) {
    const Real rounding = 1e-6 * (length + abs(low) + abs(high)) + 1e-4;  // of float32
    const Real pad = times_sign(0.5 * (high - low) + rounding, slope), middle = 0.5 * (low + high);
    near_origin[axis] = float((middle + pad).lane(lane));
    far_origin[axis] = float((middle - pad).lane(lane));
    inverse[axis] = 1.0f / float(times_sign(max(abs(slope), 1e-7), slope).lane(lane));
    near_side[axis] = inverse[axis] < 0;
  }
};

// Where a ray enters and leaves each branch of a node, with a bit for each that it meets.
struct BoxHits {
  float entry[kBranches], exit[kBranches];
  unsigned met;
};
