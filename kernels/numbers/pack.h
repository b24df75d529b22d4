// The CPU's number type: a Real holds one value for each of several tracks.
//
// It is made of compiler vector extensions, so that one text serves SSE2, AVX2, AVX-512 and NEON.
// No operation mixes lanes, which is why a track's result cannot depend on its neighbours.

#include "generated/switches.h"
#include "numbers/host_macros.h"

#if defined(__AVX512F__)
constexpr int kRegisterBytes = 64;
#elif defined(__AVX__)
constexpr int kRegisterBytes = 32;
#else
constexpr int kRegisterBytes = 16;
#endif

// Narrow registers are used in pairs. Pairs of wide ones spill more than they gain.
constexpr int kParts = GP_PARTS;
constexpr int kPartLanes = kRegisterBytes / sizeof(Scalar);
constexpr int kLanes = kParts * kPartLanes;

typedef Scalar Part __attribute__((vector_size(kRegisterBytes)));
typedef decltype(Part{} < Part{}) PartBits;

#define GP_EACH_PART(Type, expression)                                    \
  Type result;                                                            \
  GP_UNROLL for (int i = 0; i < kParts; ++i) result.part[i] = expression; \
  return result

// Clang finds the single instructions for the plain forms below; GCC has to be told.
#if defined(__AVX512DQ__) && !defined(__clang__) && GP_FLOAT32
#define GP_AVX512(name, form) __builtin_ia32_##name##ps##form
#elif defined(__AVX512DQ__) && !defined(__clang__)
#define GP_AVX512(name, form) __builtin_ia32_##name##pd##form
#elif defined(__AVX__) && !defined(__AVX512F__) && !defined(__clang__) && GP_FLOAT32
#define GP_AVX(name) __builtin_ia32_##name##ps256
#elif defined(__AVX__) && !defined(__AVX512F__) && !defined(__clang__)
#define GP_AVX(name) __builtin_ia32_##name##pd256
#endif

// AVX-512 has registers with one bit for each lane. Elsewhere a lane's flag is as wide as its value.
#if defined(GP_AVX512) && GP_FLOAT32
typedef unsigned short PartMask;
#elif defined(GP_AVX512)
typedef unsigned char PartMask;
#else
typedef PartBits PartMask;
#endif
constexpr int kEveryLane = -1, kCurrentRounding = 4;  // the last arguments of AVX-512's instructions

struct Mask {
  PartMask part[kParts];

  Mask() = default;
  GP_INLINE explicit Mask(bool value) {
    GP_UNROLL for (int i = 0; i < kParts; ++i) part[i] = value ? ~PartMask{} : PartMask{};
  }
};

struct Real {
  Part part[kParts];

  Real() = default;
  GP_INLINE Real(double value) {
    GP_UNROLL for (int i = 0; i < kParts; ++i) part[i] = Scalar(value) - Part{};
  }
  GP_INLINE Scalar lane(int i) const { return reinterpret_cast<const Scalar*>(part)[i]; }
  GP_INLINE void set_lane(int i, Scalar value) { reinterpret_cast<Scalar*>(part)[i] = value; }
};

#define GP_OPERATOR(Result, Operand, op)                             \
  GP_INLINE Result operator op(Operand a, Operand b) { \
    GP_EACH_PART(Result, a.part[i] op b.part[i]);                    \
  }
GP_OPERATOR(Real, Real, +)
GP_OPERATOR(Real, Real, -)
GP_OPERATOR(Real, Real, /)
GP_OPERATOR(Mask, Mask, &)
GP_OPERATOR(Mask, Mask, |)
GP_OPERATOR(Mask, Mask, ^)

#ifdef GP_AVX512
#define GP_COMPARISON(op, predicate)                                                                             \
  GP_INLINE Mask operator op(Real a, Real b) {                                                                   \
    GP_EACH_PART(Mask, GP_AVX512(cmp, 512_mask)(a.part[i], b.part[i], predicate, kEveryLane, kCurrentRounding)); \
  }
#else
#define GP_COMPARISON(op, predicate) GP_OPERATOR(Mask, Real, op)
#endif
GP_COMPARISON(<, 1)
GP_COMPARISON(<=, 2)
GP_COMPARISON(>, 14)
GP_COMPARISON(>=, 13)
GP_COMPARISON(==, 0)
GP_COMPARISON(!=, 4)

GP_INLINE Real not_a_number() { return __builtin_nan(""); }
GP_INLINE Real operator-(Real a) { GP_EACH_PART(Real, -a.part[i]); }
GP_INLINE Mask operator~(Mask a) { GP_EACH_PART(Mask, ~a.part[i]); }

// min and max give b where a is NaN.
#if defined(GP_AVX512)
GP_INLINE Part part_select(PartMask mask, Part a, Part b) { return GP_AVX512(blendm, _512_mask)(b, a, mask); }
GP_INLINE Part part_min(Part a, Part b) { return GP_AVX512(min, 512_mask)(a, b, a, kEveryLane, kCurrentRounding); }
GP_INLINE Part part_max(Part a, Part b) { return GP_AVX512(max, 512_mask)(a, b, a, kEveryLane, kCurrentRounding); }
GP_INLINE Part part_sqrt(Part a) { return GP_AVX512(sqrt, 512_mask)(a, a, kEveryLane, kCurrentRounding); }
GP_INLINE unsigned part_bits(PartMask mask) { return mask; }
#elif defined(GP_AVX)
GP_INLINE Part part_select(PartMask mask, Part a, Part b) { return GP_AVX(blendv)(b, a, Part(mask)); }
GP_INLINE Part part_min(Part a, Part b) { return GP_AVX(min)(a, b); }
GP_INLINE Part part_max(Part a, Part b) { return GP_AVX(max)(a, b); }
GP_INLINE Part part_sqrt(Part a) { return GP_AVX(sqrt)(a); }
GP_INLINE unsigned part_bits(PartMask mask) { return GP_AVX(movmsk)(Part(mask)); }
#else
GP_INLINE Part part_select(PartMask mask, Part a, Part b) { return mask < 0 ? a : b; }
GP_INLINE Part part_min(Part a, Part b) { return a < b ? a : b; }
GP_INLINE Part part_max(Part a, Part b) { return a > b ? a : b; }
GP_INLINE Part part_sqrt(Part a) {
  GP_UNROLL for (int k = 0; k < kPartLanes; ++k) a[k] = GP_FLOAT32 ? __builtin_sqrtf(a[k]) : __builtin_sqrt(a[k]);
  return a;
}
GP_INLINE unsigned part_bits(PartMask mask) {
  unsigned bits = 0;
  GP_UNROLL for (int k = 0; k < kPartLanes; ++k) bits |= unsigned(mask[k] < 0) << k;
  return bits;
}
#endif

GP_INLINE Part part_multiply_add(Part a, Part b, Part c) {
#if !defined(__FMA__) && !defined(__ARM_FEATURE_FMA)
  return a * b + c;
#elif defined(GP_AVX)
  return GP_AVX(vfmadd)(a, b, c);
#elif defined(__AVX512F__) && GP_FLOAT32
  return __builtin_ia32_vfmaddps512_mask(a, b, c, kEveryLane, kCurrentRounding);
#elif defined(__AVX512F__)
  return __builtin_ia32_vfmaddpd512_mask(a, b, c, kEveryLane, kCurrentRounding);
#else
  GP_UNROLL for (int k = 0; k < kPartLanes; ++k) {
    a[k] = GP_FLOAT32 ? __builtin_fmaf(a[k], b[k], c[k]) : __builtin_fma(a[k], b[k], c[k]);
  }
  return a;
#endif
}

GP_INLINE Real rounded_product(Real a, Real b) { GP_EACH_PART(Real, a.part[i] * b.part[i]); }
GP_INLINE Real multiply_add(Real a, Real b, Real c) {
  GP_EACH_PART(Real, part_multiply_add(a.part[i], b.part[i], c.part[i]));
}
#include "numbers/product.h"

GP_INLINE Real select(Mask mask, Real a, Real b) {
  GP_EACH_PART(Real, part_select(mask.part[i], a.part[i], b.part[i]));
}
GP_INLINE Mask select(Mask mask, Mask a, Mask b) { return (mask & a) | (~mask & b); }
GP_INLINE Real min(Real a, Real b) { GP_EACH_PART(Real, part_min(a.part[i], b.part[i])); }
GP_INLINE Real max(Real a, Real b) { GP_EACH_PART(Real, part_max(a.part[i], b.part[i])); }
GP_INLINE Real sqrt(Real a) { GP_EACH_PART(Real, part_sqrt(a.part[i])); }

GP_INLINE PartBits sign_bits(Part a) { return PartBits(a) & PartBits(-Part{}); }
GP_INLINE Real abs(Real a) {
  GP_EACH_PART(Real, Part(PartBits(a.part[i]) & ~PartBits(-Part{})));
}
// a, negated where b is negative.
GP_INLINE Real times_sign(Real a, Real b) {
  GP_EACH_PART(Real, Part(PartBits(a.part[i]) ^ sign_bits(b.part[i])));
}

GP_INLINE Real lane_numbers() {
  Real numbers;
  GP_UNROLL for (int i = 0; i < kLanes; ++i) numbers.part[i / kPartLanes][i % kPartLanes] = i;
  return numbers;
}

// Bit i is set where lane i is.
GP_INLINE unsigned lane_bits(Mask mask) {
  unsigned bits = 0;
  GP_UNROLL for (int i = 0; i < kParts; ++i) bits |= part_bits(mask.part[i]) << i * kPartLanes;
  return bits;
}
GP_INLINE bool any(Mask mask) { return lane_bits(mask) != 0; }

GP_INLINE Mask mask_of(unsigned lanes) {
#if defined(GP_AVX512)
  GP_EACH_PART(Mask, PartMask(lanes >> i * kPartLanes));
#else
  Real bits;
  GP_UNROLL for (int i = 0; i < kLanes; ++i) bits.set_lane(i, lanes >> i & 1);
  return bits > 0.0;
#endif
}

// a^(-1/8) for a >= 0, or up to 7% more, by dividing its bits, which are close to its logarithm.
GP_INLINE Real rough_inverse_eighth_root(Real a) {
  typedef unsigned long long Wide __attribute__((vector_size(kRegisterBytes)));
  const Real positive = abs(a);
  GP_EACH_PART(Real, GP_FLOAT32 ? Part(PartBits(0x47700000 - (PartBits(positive.part[i]) >> 3)))
                                : Part(0x47ee000000000000ull - (Wide(positive.part[i]) >> 3)));
}

// Adding this pushes the fraction out of the mantissa, which rounds to the nearest integer.
constexpr int kMantissaBits = GP_FLOAT32 ? 23 : 52;
constexpr double kRounder = 1.5 * (1ll << kMantissaBits);

GP_INLINE Real nearest_integer(Real a) { return (a + kRounder) - kRounder; }

constexpr int kRoundDown = 9;  // with no exception
GP_INLINE Real floor(Real a) {
#if defined(GP_AVX512)
  GP_EACH_PART(Real, GP_AVX512(rndscale, _mask)(a.part[i], kRoundDown, a.part[i], kEveryLane, kCurrentRounding));
#elif defined(GP_AVX)
  GP_EACH_PART(Real, GP_AVX(round)(a.part[i], kRoundDown));
#else
  const Real nearest = nearest_integer(a);
  return nearest - select(nearest > a, 1.0, 0.0);
#endif
}
