// What the kernels' hints mean to a CPU's compiler. A quick build takes none of them, and gives the same bits.

#ifdef GP_QUICK
#define GP_INLINE inline
#define GP_FLATTEN
#define GP_UNROLL
#else
#define GP_INLINE inline __attribute__((always_inline))
#define GP_FLATTEN __attribute__((flatten))
#define GP_UNROLL _Pragma("GCC unroll 64")
#endif
#define GP_CALLED __attribute__((noinline))
#define GP_ROLLED _Pragma("GCC unroll 1")
#define GP_RELOAD

// A debug build ends the process where an invariant fails for any of the tracks that it is `wanted` for.
#ifdef GP_DEBUG
#define GP_ASSERT(wanted, holds)                                                            \
  if (any(Mask(wanted) & ~Mask(holds))) {                                                   \
    dprintf(2, "gpuprop: %s:%d: a kernel's check failed: %s\n", __FILE__, __LINE__, #holds); \
    __builtin_abort();                                                                      \
  }
extern "C" int dprintf(int, const char*, ...);
#else
#define GP_ASSERT(wanted, holds)
#endif
