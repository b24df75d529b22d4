// 64 bits, of which the generator of random numbers uses the low 32, but for its products.

#include "machine/real.h"

typedef unsigned long long Bits;

GP_INLINE Bits bits_of(Real whole_number) { return (unsigned)whole_number.value; }
GP_INLINE Bits wide_product(Bits a, unsigned factor) { return Bits(unsigned(a)) * factor; }
GP_INLINE Bits high_word(Bits a) { return a >> 32; }
GP_INLINE Real low_word(Bits a) { return double(unsigned(a)); }
