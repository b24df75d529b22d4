// log, exp, sin, cos and atan2 on every lane at once, to a few units in the last place.
// Each reduces its argument to a short interval and sums a Taylor series there.

#include "numbers/pack.h"

constexpr double kPi = 3.14159265358979323846;
constexpr int kExponentBias = GP_FLOAT32 ? 127 : 1023;

// The sum of term(n) x^n for n < N. Even and odd terms form two chains, which run side by side.
template <int N, class Term>
GP_INLINE Real series(Real x, Term term) {
  static_assert(N % 2 == 0);
  const Real square = x * x;
  Real even = term(N - 2), odd = term(N - 1);
  GP_UNROLL for (int n = N - 4; n >= 0; n -= 2) {
    even = even * square + term(n);
    odd = odd * square + term(n + 1);
  }
  return even + odd * x;
}

struct InverseFactorials {
  double of[20] = {1};
  constexpr InverseFactorials() {
    for (int n = 1; n < 20; ++n) of[n] = of[n - 1] / n;
  }
};
constexpr InverseFactorials kInverseFactorial;

GP_INLINE Real power_of_two(Real integer) {
  const Real biased = integer + (kRounder + kExponentBias);
  typedef unsigned long long Wide __attribute__((vector_size(kRegisterBytes)));
  typedef unsigned Narrow __attribute__((vector_size(kRegisterBytes)));
  GP_EACH_PART(Real, GP_FLOAT32 ? Part(Narrow(biased.part[i]) << 23)
                                : Part(Wide(biased.part[i]) << 52));
}

// floor(log2(a)) for a > 0, read from its bits.
GP_INLINE Real exponent_of(Real a) {
  typedef unsigned long long Wide __attribute__((vector_size(kRegisterBytes)));
  const Real rounder = kRounder;
  GP_EACH_PART(Real, Part((GP_FLOAT32 ? PartBits(a.part[i]) >> 23 : PartBits(Wide(a.part[i]) >> 52)) |
                          PartBits(rounder.part[i])) - Scalar(kRounder + kExponentBias));
}

// For finite a > 0.
GP_INLINE Real log(Real a) {
  const Real exponent = exponent_of(a * 1.4142135623730951);
  const Real scale = power_of_two(exponent);
  const Real t = (a - scale) / (a + scale);
  const Real sum = series<GP_FLOAT32 ? 4 : 10>(t * t, [](int n) { return 2.0 / (2 * n + 1); });
  return exponent * 0.6931471805599453 + t * sum;
}

GP_INLINE Real exp(Real a) {
  const Real bounded = min(max(a, -80.0), 80.0);
  const Real exponent = nearest_integer(bounded * 1.4426950408889634);
  // ln 2 in two pieces, the first short enough for its product to be exact.
  const Real rest = (bounded - exponent * 0.693359375) + exponent * 2.1219444005469058e-4;
  return power_of_two(exponent) *
         series<GP_FLOAT32 ? 8 : 14>(rest, [](int n) { return kInverseFactorial.of[n]; });
}

// For |angle| <= 1e6, or in float32 within a turn.
GP_INLINE void sin_cos(Real angle, Real& sine, Real& cosine) {
  const Real quarters = nearest_integer(angle * (2 / kPi));
  // pi / 2 in three pieces, the first two short enough for their products to be exact.
  const Real rest = ((angle - quarters * 1.570796325802803) - quarters * 9.920935791635221e-10) -
                    quarters * 5.170182981794105e-19;
  const Real x = -rest * rest;
  const Real s = rest + rest * x * series<8>(x, [](int n) { return kInverseFactorial.of[2 * n + 3]; });
  const Real c = 1.0 + x * series<8>(x, [](int n) { return kInverseFactorial.of[2 * n + 2]; });
  const Real quadrant = quarters - 4.0 * floor(0.25 * quarters);
  const Mask swap = (quadrant == 1.0) | (quadrant == 3.0);
  sine = select(swap, c, s) * select(quadrant >= 2.0, -1.0, 1.0);
  cosine = select(swap, s, c) * select((quadrant == 1.0) | (quadrant == 2.0), -1.0, 1.0);
}

// The compiler merges the two calls for one angle.
GP_INLINE Real sin(Real angle) {
  Real sine, cosine;
  sin_cos(angle, sine, cosine);
  return sine;
}
GP_INLINE Real cos(Real angle) {
  Real sine, cosine;
  sin_cos(angle, sine, cosine);
  return cosine;
}

#if !GP_FLOAT32
GP_INLINE Real atan2(Real y, Real x) {
  const Mask steep = abs(y) > abs(x);
  const Real small = select(steep, abs(x), abs(y));
  const Real large = max(select(steep, abs(y), abs(x)), 1e-300);
  // Turn by the nearest of 0, atan(1/2) and pi/4, which leaves a tangent below 0.24.
  const Mask middle = small > 0.236 * large, high = small > 0.72 * large;
  const Real tangent = select(high, 1.0, select(middle, 0.5, 0.0));
  const Real turned = select(high, kPi / 4, select(middle, 0.4636476090008061, 0.0));
  const Real t = (small - tangent * large) / (large + tangent * small);
  const Real square = -t * t;
  Real angle = turned + (t + t * square * series<12>(square, [](int n) { return 1.0 / (2 * n + 3); }));
  angle = select(steep, kPi / 2 - angle, angle);
  return times_sign(select(x < 0.0, kPi - angle, angle), y);
}
#endif
