// The numbers that a GPU computes with.

#define GP_INLINE __device__ __forceinline__
#define GP_CALLED __device__ __noinline__  // for long code with several callers
#define GP_UNROLL _Pragma("unroll")
#define GP_ROLLED _Pragma("unroll 1")
// Makes the compiler read the track from shared memory again, instead of holding it in registers.
#define GP_RELOAD asm volatile("" ::: "memory")
#define GP_ASSERT(wanted, holds)
#define GP_FMA fma

template <class To> GP_INLINE To same_bits(int from) { return __int_as_float(from); }
template <class To> GP_INLINE To same_bits(float from) { return __float_as_int(from); }
template <class To> GP_INLINE To same_bits(long long from) { return __longlong_as_double(from); }
template <class To> GP_INLINE To same_bits(double from) { return __double_as_longlong(from); }

#include "numbers/scalar.h"
