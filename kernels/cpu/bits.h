// 64 bits in each lane, of which the generator of random numbers uses the low 32, but for its products.

#include "machine/real.h"

typedef unsigned long long Lanes64 __attribute__((vector_size(kRegisterBytes)));

struct Bits {
  Lanes64 part[kParts];
};

constexpr double kTwoTo52 = 1ll << 52;  // adding it puts a whole number in the low bits of a double

GP_INLINE Lanes64 part_wide_product(Lanes64 a, unsigned factor) {
  typedef int Ints __attribute__((vector_size(kRegisterBytes)));
  typedef long long Longs __attribute__((vector_size(kRegisterBytes)));
  const Lanes64 b = Lanes64{} + factor;
#if defined(GP_AVX512)
  return Lanes64(__builtin_ia32_pmuludq512_mask(Ints(a), Ints(b), Longs{}, kEveryLane));
#elif defined(GP_AVX) && defined(__AVX2__)
  return Lanes64(__builtin_ia32_pmuludq256(Ints(a), Ints(b)));
#else
  return (a & 0xffffffffu) * b;
#endif
}

GP_INLINE Bits bits_of(Real whole_number) { GP_EACH_PART(Bits, Lanes64(whole_number.part[i] + kTwoTo52)); }
GP_INLINE Bits wide_product(Bits a, unsigned factor) { GP_EACH_PART(Bits, part_wide_product(a.part[i], factor)); }
GP_INLINE Bits high_word(Bits a) { GP_EACH_PART(Bits, a.part[i] >> 32); }
GP_INLINE Bits operator^(Bits a, Bits b) { GP_EACH_PART(Bits, a.part[i] ^ b.part[i]); }
GP_INLINE Bits operator+(Bits a, unsigned b) { GP_EACH_PART(Bits, a.part[i] + b); }
GP_INLINE Real low_word(Bits a) {
  GP_EACH_PART(Real, Part((a.part[i] & 0xffffffffu) | Lanes64(Part{} + kTwoTo52)) - kTwoTo52);
}
