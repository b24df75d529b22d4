// Three-vectors of Real.

#include "machine/real.h"

struct Vec3 {
  Real x, y, z;
};

GP_INLINE Vec3 zero_vector() { return {0.0, 0.0, 0.0}; }
GP_INLINE Vec3 operator+(const Vec3& a, const Vec3& b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
GP_INLINE Vec3 operator-(const Vec3& a, const Vec3& b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }

// What Product is to a Real.
struct Scaled {
  Real s;
  Vec3 v;

  GP_INLINE operator Vec3() const { return {s * v.x, s * v.y, s * v.z}; }
};

GP_INLINE Scaled operator*(const Real& s, const Vec3& v) { return {s, v}; }
GP_INLINE Vec3 operator+(const Vec3& a, const Scaled& b) {
  return {a.x + b.s * b.v.x, a.y + b.s * b.v.y, a.z + b.s * b.v.z};
}
GP_INLINE Vec3 operator+(const Scaled& a, const Vec3& b) { return b + a; }
GP_INLINE Vec3 operator+(const Scaled& a, const Scaled& b) { return Vec3(a) + b; }
GP_INLINE Vec3 operator-(const Vec3& a, const Scaled& b) { return a + Scaled{-b.s, b.v}; }

GP_INLINE Real dot(const Vec3& a, const Vec3& b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
GP_INLINE Real sum_abs(const Vec3& a) { return abs(a.x) + abs(a.y) + abs(a.z); }

GP_INLINE Vec3 cross(const Vec3& a, const Vec3& b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

// sum + a x b, in the order that makes each term one fused multiply-add.
GP_INLINE Vec3 plus_cross(const Vec3& sum, const Vec3& a, const Vec3& b) {
  return {sum.x + a.y * b.z - a.z * b.y, sum.y + a.z * b.x - a.x * b.z, sum.z + a.x * b.y - a.y * b.x};
}

GP_INLINE Vec3 select(const Mask& mask, const Vec3& a, const Vec3& b) {
  return {select(mask, a.x, b.x), select(mask, a.y, b.y), select(mask, a.z, b.z)};
}
