// The numbers of a CPU that takes one track at a time. The search for faces branches too much for SIMD.

#include <math.h>
#include <string.h>

#include "generated/switches.h"
#include "numbers/host_macros.h"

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
