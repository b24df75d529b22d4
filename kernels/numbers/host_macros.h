// What the kernels' hints mean to a CPU's compiler.

#define GP_INLINE inline __attribute__((always_inline))
#define GP_CALLED __attribute__((noinline))
#define GP_UNROLL _Pragma("GCC unroll 64")
#define GP_ROLLED _Pragma("GCC unroll 1")
#define GP_RELOAD
