"""The kernels with SIMD on a CPU."""
