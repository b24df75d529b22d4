// Moves values between global memory and threads, always in whole consecutive runs.

#include "machine/real.h"

// Work arrays hold tiles of kTile tracks, track index last: [tile][row][kTile].
template <int Height>
struct Tiled {
  double* base;

  GP_INLINE Tiled(const double* array, long long track)
      : base(const_cast<double*>(array) + track / kTile * (Height * kTile) + track % kTile) {}

  GP_INLINE Real get(int row) const { return base[row * kTile]; }
  GP_INLINE void set(int row, Real value) const { base[row * kTile] = value.value; }
};

// The caller's arrays have one row a track, or one row for all with a stride of 0. A thread that
// read its own row would stride through memory, so the block passes its rows through shared memory.
struct Batch {
  long long first, count;  // `first` is this thread's track
  double* staging;

  GP_INLINE long long block_start() const { return first - threadIdx.x; }
  GP_INLINE int block_rows() const { return count - block_start() < kBlock ? int(count - block_start()) : kBlock; }

  template <int Width>
  GP_INLINE void load(const double* array, long long stride, Real (&values)[Width]) const {
    if (stride == 0) {
      GP_UNROLL for (int j = 0; j < Width; ++j) values[j] = array[j];
      return;
    }
    const double* from = array + block_start() * Width;
    for (int i = threadIdx.x; i < block_rows() * Width; i += kBlock) staging[i] = from[i];
    __syncthreads();
    const int row = first < count ? threadIdx.x : 0;
    GP_UNROLL for (int j = 0; j < Width; ++j) values[j] = staging[row * Width + j];
    __syncthreads();
  }

  template <int Width, class Stored>
  GP_INLINE void store(Stored* array, const Real (&values)[Width]) const {
    GP_UNROLL for (int j = 0; j < Width; ++j) staging[threadIdx.x * Width + j] = values[j].value;
    __syncthreads();
    Stored* to = array + block_start() * Width;
    for (int i = threadIdx.x; i < block_rows() * Width; i += kBlock) to[i] = Stored(staging[i]);
    __syncthreads();
  }
};

// Work arrays are padded to whole blocks, so the threads past the last track need no branch.
#define GP_FORMULA(...) extern "C" __global__ __launch_bounds__(kBlock) void formula(long long count, __VA_ARGS__)
#define GP_EACH_BATCH(width)                \
  __shared__ double staging[kBlock * width]; \
  const Batch batch = {(long long)blockIdx.x * kBlock + threadIdx.x, count, staging};
