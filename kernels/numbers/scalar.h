// The number type of a thread that carries one track: a Real holds one value.
// It is a class so that a literal such as 0.5 never promotes float32 arithmetic to float64.

#include "generated/switches.h"

struct Mask {
  bool value;

  Mask() = default;
  GP_INLINE explicit Mask(bool set) : value(set) {}
};

struct Real {
  Scalar value;

  Real() = default;
  GP_INLINE Real(double from) : value(Scalar(from)) {}
  GP_INLINE Real(float from) : value(from) {}
  GP_INLINE Scalar lane(int) const { return value; }
};

GP_INLINE long long whole(Real number) { return (long long)number.value; }

#define GP_OPERATOR(Result, Operand, op) \
  GP_INLINE Result operator op(Operand a, Operand b) { return Result(a.value op b.value); }
GP_OPERATOR(Real, Real, +)
GP_OPERATOR(Real, Real, -)
GP_OPERATOR(Real, Real, /)
GP_OPERATOR(Mask, Real, <)
GP_OPERATOR(Mask, Real, <=)
GP_OPERATOR(Mask, Real, >)
GP_OPERATOR(Mask, Real, >=)
GP_OPERATOR(Mask, Real, ==)
GP_OPERATOR(Mask, Real, !=)
GP_OPERATOR(Mask, Mask, &)
GP_OPERATOR(Mask, Mask, |)
GP_OPERATOR(Mask, Mask, ^)

GP_INLINE Real operator-(Real a) { return -a.value; }
GP_INLINE Real rounded_product(Real a, Real b) { return a.value * b.value; }
GP_INLINE Real multiply_add(Real a, Real b, Real c) { return GP_FMA(a.value, b.value, c.value); }
#include "numbers/product.h"

GP_INLINE Mask operator~(Mask a) { return Mask(!a.value); }
GP_INLINE bool any(Mask mask) { return mask.value; }
GP_INLINE Real select(Mask mask, Real a, Real b) { return mask.value ? a.value : b.value; }
GP_INLINE Mask select(Mask mask, Mask a, Mask b) { return (mask & a) | (~mask & b); }

// Both give b where a is NaN.
GP_INLINE Real min(Real a, Real b) { return select(a < b, a, b); }
GP_INLINE Real max(Real a, Real b) { return select(a > b, a, b); }

// a, negated where b is negative.
GP_INLINE Real times_sign(Real a, Real b) { return a.value * copysign(Scalar(1), b.value); }

GP_INLINE Real abs(Real a) { return fabs(a.value); }
GP_INLINE Real sqrt(Real a) { return sqrt(a.value); }
GP_INLINE Real floor(Real a) { return floor(a.value); }
GP_INLINE Real log(Real a) { return log(a.value); }
GP_INLINE Real exp(Real a) { return exp(a.value); }
GP_INLINE Real atan2(Real y, Real x) { return atan2(y.value, x.value); }
GP_INLINE Real sin(Real a) { return sin(a.value); }
GP_INLINE Real cos(Real a) { return cos(a.value); }

// a^(-1/8) for a >= 0, or up to 7% more, by dividing its bits, which are close to its logarithm.
GP_INLINE Real rough_inverse_eighth_root(Real a) {
  if (GP_FLOAT32) return same_bits<float>(0x47700000 - (same_bits<int>(float(fabs(a.value))) >> 3));
  return same_bits<double>(0x47ee000000000000ll - (same_bits<long long>(double(fabs(a.value))) >> 3));
}

GP_INLINE Real not_a_number() { return same_bits<double>(0x7ff8000000000000ll); }
