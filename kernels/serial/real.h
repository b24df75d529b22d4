// The numbers of a CPU that takes one track at a time. A search branches too much to share a register's lanes.

#include <math.h>
#include <string.h>

#include "generated/switches.h"

#define GP_INLINE inline __attribute__((always_inline))
#define GP_APART GP_INLINE
#define GP_CALLED __attribute__((noinline))
#define GP_UNROLL _Pragma("GCC unroll 64")
#define GP_ROLLED _Pragma("GCC unroll 1")
#define GP_RELOAD
#if defined(__FMA__) || defined(__ARM_FEATURE_FMA)
#define GP_FMA(a, b, c) fma(a, b, c)
#else
#define GP_FMA(a, b, c) (a * b + c)
#endif

template <class To, class From>
GP_INLINE To same_bits(From from) {
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}

#include "numbers/scalar.h"
