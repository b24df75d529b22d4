// Moves values between global memory and threads.

#include "numbers/scalar_rows.h"

GP_INLINE Real load_word(const Table& table, Index index, int word) { return table.data[index * table.stride + word]; }

constexpr int kStaged = 16;  // words of each thread's row at a time

struct Staging {
  double word[kBlock][kStaged + 1];  // an odd stride is free of bank conflicts
  long long row[kBlock];
};

GP_INLINE Staging& staging() {
  __shared__ Staging shared;
  return shared;
}

// A thread that wrote its own row would stride through memory, so the whole block writes each row together.
template <int Width, class Stored>
GP_INLINE void store(Stored* array, const Place& at, const Words<Width>& words) {
  if constexpr (Width == 1) {
    if (at.row >= 0) array[at.row] = Stored(words.at[0].value);
  } else {
    Staging& shared = staging();
    shared.row[threadIdx.x] = at.row;
    GP_UNROLL for (int first = 0; first < Width; first += kStaged) {
      const int width = Width - first < kStaged ? Width - first : kStaged;
      GP_UNROLL for (int j = 0; j < width; ++j) shared.word[threadIdx.x][j] = words.at[first + j].value;
      __syncthreads();
      GP_ROLLED for (int i = threadIdx.x; i < kBlock * width; i += kBlock) {
        const long long row = shared.row[i / width];
        if (row >= 0) array[row * Width + first + i % width] = shared.word[i / width][i % width];
      }
      __syncthreads();
    }
  }
}
