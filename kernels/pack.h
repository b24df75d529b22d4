// The CPU's number type: a Real holds one value for each of several tracks.
//
// It is made of compiler vector extensions, so that one text serves SSE2, AVX2, AVX-512 and NEON.
// No operation mixes lanes, which is why a track's result cannot depend on its neighbours.

#define GP_INLINE inline __attribute__((always_inline))
#define GP_UNROLL _Pragma("GCC unroll 64")
#define GP_ROLLED _Pragma("GCC unroll 1")

#if defined(__AVX512F__)
constexpr int kRegisterBytes = 64;
#elif defined(__AVX__)
constexpr int kRegisterBytes = 32;
#else
constexpr int kRegisterBytes = 16;
#endif

// Two registers a value give the core independent work while a division or a root is under way.
constexpr int kParts = GP_PARTS;
constexpr int kPartLanes = kRegisterBytes / sizeof(Scalar);
constexpr int kLanes = kParts * kPartLanes;

typedef Scalar Part __attribute__((vector_size(kRegisterBytes)));
typedef decltype(Part{} < Part{}) PartBits;

#define GP_EACH_PART(Type, expression)                                    \
  Type result;                                                            \
  GP_UNROLL for (int i = 0; i < kParts; ++i) result.part[i] = expression; \
  return result

struct Mask {
  PartBits part[kParts];

  Mask() = default;
  GP_INLINE explicit Mask(bool value) {
    GP_UNROLL for (int i = 0; i < kParts; ++i) part[i] = value ? ~PartBits{} : PartBits{};
  }
};

struct Real {
  Part part[kParts];

  Real() = default;
  GP_INLINE Real(double value) {
    GP_UNROLL for (int i = 0; i < kParts; ++i) part[i] = Scalar(value) - Part{};
  }
  GP_INLINE Scalar lane(int i) const { return reinterpret_cast<const Scalar*>(part)[i]; }
};

#define GP_OPERATOR(Result, Operand, op)                             \
  GP_INLINE Result operator op(const Operand& a, const Operand& b) { \
    GP_EACH_PART(Result, a.part[i] op b.part[i]);                    \
  }
GP_OPERATOR(Real, Real, +)
GP_OPERATOR(Real, Real, -)
GP_OPERATOR(Real, Real, *)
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

GP_INLINE Real not_a_number() { return __builtin_nan(""); }
GP_INLINE Real operator-(const Real& a) { GP_EACH_PART(Real, -a.part[i]); }
GP_INLINE Mask operator~(const Mask& a) { GP_EACH_PART(Mask, ~a.part[i]); }

GP_INLINE Real select(const Mask& mask, const Real& a, const Real& b) {
  GP_EACH_PART(Real, mask.part[i] < 0 ? a.part[i] : b.part[i]);
}

// Both give b where a is NaN.
GP_INLINE Real min(const Real& a, const Real& b) {
  GP_EACH_PART(Real, a.part[i] < b.part[i] ? a.part[i] : b.part[i]);
}
GP_INLINE Real max(const Real& a, const Real& b) {
  GP_EACH_PART(Real, a.part[i] > b.part[i] ? a.part[i] : b.part[i]);
}

GP_INLINE PartBits sign_bits(Part a) { return PartBits(a) & PartBits(-Part{}); }
GP_INLINE Real abs(const Real& a) {
  GP_EACH_PART(Real, Part(PartBits(a.part[i]) & ~PartBits(-Part{})));
}
// a, negated where b is negative.
GP_INLINE Real times_sign(const Real& a, const Real& b) {
  GP_EACH_PART(Real, Part(PartBits(a.part[i]) ^ sign_bits(b.part[i])));
}

// Bit i is set where lane i is.
GP_INLINE unsigned lane_bits(const Mask& mask) {
  unsigned bits = 0;
  GP_UNROLL for (int i = 0; i < kParts; ++i) {
#if defined(__AVX__) && !defined(__AVX512F__) && GP_FLOAT32
    bits |= unsigned(__builtin_ia32_movmskps256(Part(mask.part[i]))) << i * kPartLanes;
#elif defined(__AVX__) && !defined(__AVX512F__)
    bits |= unsigned(__builtin_ia32_movmskpd256(Part(mask.part[i]))) << i * kPartLanes;
#else
    GP_UNROLL for (int k = 0; k < kPartLanes; ++k) {
      bits |= unsigned(mask.part[i][k] & 1) << (i * kPartLanes + k);
    }
#endif
  }
  return bits;
}
GP_INLINE bool any(const Mask& mask) { return lane_bits(mask) != 0; }

GP_INLINE Part part_sqrt(Part a) {
#if defined(__AVX__) && !defined(__AVX512F__) && !defined(__clang__) && GP_FLOAT32
  return __builtin_ia32_sqrtps256(a);
#elif defined(__AVX__) && !defined(__AVX512F__) && !defined(__clang__)
  return __builtin_ia32_sqrtpd256(a);
#else
  Part root = a;
  GP_UNROLL for (int k = 0; k < kPartLanes; ++k) {
    root[k] = GP_FLOAT32 ? __builtin_sqrtf(a[k]) : __builtin_sqrt(a[k]);
  }
  return root;
#endif
}
GP_INLINE Real sqrt(const Real& a) { GP_EACH_PART(Real, part_sqrt(a.part[i])); }

// Adding this pushes the fraction out of the mantissa, which rounds to the nearest integer.
constexpr int kMantissaBits = GP_FLOAT32 ? 23 : 52;
constexpr double kRounder = 1.5 * (1ll << kMantissaBits);

GP_INLINE Real nearest_integer(const Real& a) { return (a + kRounder) - kRounder; }
GP_INLINE Real floor(const Real& a) {
  const Real nearest = nearest_integer(a);
  return nearest - select(nearest > a, 1.0, 0.0);
}
