// Three-vectors of Real.

#include "machine/real.h"

struct Vec3 {
  Real x, y, z;
};

GP_INLINE Vec3 zero_vector() { return {0.0, 0.0, 0.0}; }
GP_INLINE Vec3 operator+(const Vec3& a, const Vec3& b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
GP_INLINE Vec3 operator-(const Vec3& a, const Vec3& b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
GP_INLINE Vec3 operator*(const Real& s, const Vec3& a) { return {s * a.x, s * a.y, s * a.z}; }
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
