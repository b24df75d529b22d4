// Moves values between memory and the lanes of a Real.

#include "machine/real.h"

// Work arrays hold tiles of kTile tracks, track index last: [tile][row][kTile].
template <int Height>
struct Tiled {
  double* base;

  GP_INLINE Tiled(const double* array, long long first)
      : base(const_cast<double*>(array) + first / kTile * (Height * kTile) + first % kTile) {}

  typedef double Doubles __attribute__((vector_size(8 * kPartLanes), aligned(8)));

  GP_INLINE Real get(int row) const {
    const Doubles* from = reinterpret_cast<const Doubles*>(base + row * kTile);
    GP_EACH_PART(Real, __builtin_convertvector(from[i], Part));
  }
  GP_INLINE void set(int row, const Real& value) const {
    Doubles* to = reinterpret_cast<Doubles*>(base + row * kTile);
    GP_UNROLL for (int i = 0; i < kParts; ++i) to[i] = __builtin_convertvector(value.part[i], Doubles);
  }
};

#if !GP_FLOAT32 && GP_PARTS == 1  // as formulae have it
// Exchanges the rows and lanes of a square of registers, halving the blocks at each pass.
GP_INLINE void transpose(Part (&square)[kPartLanes]) {
  GP_UNROLL for (int block = kPartLanes / 2; block > 0; block /= 2) {
    GP_UNROLL for (int i = 0; i < kPartLanes; ++i) {
      if (i & block) continue;
      const Part a = square[i], b = square[i + block];
#if defined(__clang__)
      GP_UNROLL for (int k = 0; k < kPartLanes; ++k) {
        square[i][k] = k & block ? b[k - block] : a[k];
        square[i + block][k] = k & block ? b[k] : a[k + block];
      }
#else
      PartBits first = {};
      GP_UNROLL for (int k = 0; k < kPartLanes; ++k) first[k] = k & block ? kPartLanes + k - block : k;
      square[i] = __builtin_shuffle(a, b, first);
      square[i + block] = __builtin_shuffle(a, b, first + block);
#endif
    }
  }
}

// The caller's arrays have one row a track, or one row for all with a stride of 0.
struct Batch {
  long long first, count;

  // The hardware cannot foresee a dozen streams that each advance in bursts.
  static constexpr int kAhead = 4 * kLanes;

  template <int Width, int ForWriting>
  static GP_INLINE void prefetch(const double* rows) {
    GP_UNROLL for (int j = 0; j < Width * kLanes; j += 8) __builtin_prefetch(rows + Width * kAhead + j, ForWriting);
  }

  // Lanes past the end repeat the last track.
  template <int Width>
  GP_INLINE void load(const double* array, long long stride, Real (&values)[Width]) const {
    if (stride == 0) {
      GP_UNROLL for (int j = 0; j < Width; ++j) values[j] = array[j];
      return;
    }
    const double* row[kLanes];
    GP_UNROLL for (int k = 0; k < kLanes; ++k) row[k] = array + (first + k < count ? first + k : count - 1) * Width;
    prefetch<Width, 0>(row[0]);
    constexpr int kWhole = Width / kLanes * kLanes;
    GP_UNROLL for (int j = 0; j < kWhole; j += kLanes) {
      Part square[kLanes];
      GP_UNROLL for (int k = 0; k < kLanes; ++k) __builtin_memcpy(&square[k], row[k] + j, sizeof(Part));
      transpose(square);
      GP_UNROLL for (int k = 0; k < kLanes; ++k) values[j + k].part[0] = square[k];
    }
    GP_UNROLL for (int j = kWhole; j < Width; ++j) {
      Part part = {};
      GP_UNROLL for (int k = 0; k < kLanes; ++k) part[k] = row[k][j];
      values[j].part[0] = part;
    }
  }

  template <int Width, class Stored>
  GP_INLINE void store(Stored* array, const Real (&values)[Width]) const {
    Stored spare[Width];  // takes the lanes past the end
    Stored* row[kLanes];
    GP_UNROLL for (int k = 0; k < kLanes; ++k) row[k] = first + k < count ? array + (first + k) * Width : spare;
    constexpr int kWhole = Width / kLanes * kLanes;
    if constexpr (kWhole > 0) prefetch<Width, 1>(row[0]);
    GP_UNROLL for (int j = 0; j < kWhole; j += kLanes) {
      Part square[kLanes];
      GP_UNROLL for (int k = 0; k < kLanes; ++k) square[k] = values[j + k].part[0];
      transpose(square);
      GP_UNROLL for (int k = 0; k < kLanes; ++k) __builtin_memcpy(row[k] + j, &square[k], sizeof(Part));
    }
    GP_UNROLL for (int j = kWhole; j < Width; ++j) {
      GP_UNROLL for (int k = 0; k < kLanes; ++k) row[k][j] = Stored(values[j].part[0][k]);
    }
  }
};

#define GP_FORMULA(...) extern "C" __attribute__((flatten)) void formula(long long count, __VA_ARGS__)
#define GP_EACH_BATCH(width) for (Batch batch = {0, count}; batch.first < count; batch.first += kLanes)
#endif
