// Moves values between memory and the lanes of a Real.

#include "generated/batch.h"
#include "numbers/words.h"

// Each lane's row in a table. The lists go on for kAhead more, whose rows are fetched early: the hardware cannot
// foresee a dozen streams that each advance in bursts.
typedef const long long* Index;
constexpr int kAhead = 16;

struct Place {
  Index track, leg, surface, slab;
  Index row;  // of the result, or -1 for none

  GP_INLINE Place from(int slot) const { return {track + slot, leg + slot, surface + slot, slab + slot, row + slot}; }
};

// The register whose lane k holds value_of(first + k). A list of all lanes compiles better than setting each.
template <class ValueOf, class... Values>
GP_INLINE Part part_from(const ValueOf& value_of, int first, Values... values) {
  if constexpr (sizeof...(Values) == kPartLanes) return Part{values...};
  else return part_from(value_of, first + 1, values..., Scalar(value_of(first)));
}

template <class ValueOf>
GP_INLINE Real from_lanes(const ValueOf& value_of) {
  GP_EACH_PART(Real, part_from(value_of, i * kPartLanes));
}

GP_INLINE Mask has_row(const Place& at) {
  return from_lanes([&](int k) { return at.row[k]; }) >= 0.0;
}

constexpr int kTileSlots = kRegisterBytes / sizeof(double);

// The lanes' part of a work array. That holds tiles of slots, the slot last: [tile][row][kTileSlots].
// A Real in float32, or one of several registers, spans several tiles.
struct Tile {
  double* base;
  int stride;  // from one tile to the next

  static constexpr int kTiles = kLanes / kTileSlots;
  typedef double Doubles __attribute__((vector_size(kRegisterBytes), aligned(8)));
  typedef Scalar Scalars __attribute__((vector_size(kTileSlots * sizeof(Scalar))));

  GP_INLINE double* at(int tile, int row) const { return base + tile * stride + row * kTileSlots; }

  GP_INLINE Real get(int row) const {
#if GP_FLOAT32
    return from_lanes([&](int k) { return at(k / kTileSlots, row)[k % kTileSlots]; });
#else
    GP_EACH_PART(Real, *reinterpret_cast<const Doubles*>(at(i, row)));
#endif
  }
  GP_INLINE void set(int row, const Real& value) const {
    const Scalars* from = reinterpret_cast<const Scalars*>(&value);
    GP_UNROLL for (int i = 0; i < kTiles; ++i) {
      *reinterpret_cast<Doubles*>(at(i, row)) = __builtin_convertvector(from[i], Doubles);
    }
  }
};

struct WorkArray {
  double* data;
  int height;

  GP_INLINE Tile at(unsigned slot) const {
    return {data + slot * height, height * kTileSlots};  // `slot` is the first of a tile
  }
};

struct Work {
  WorkArray start, bound, next_bound, end;
};

// `depart` and `arrive` are compiled apart from the integration, so that each serves many variants of the other.
typedef void Stage(const Batch& batch, const Place& first, int slots, const Work& work);

// For a record that is made of Reals alone.
template <class Record>
static GP_CALLED void copy_lane(Record& to, int to_lane, const Record& from, int from_lane) {
  Scalar* __restrict target = reinterpret_cast<Scalar*>(&to) + to_lane;
  const Scalar* __restrict source = reinterpret_cast<const Scalar*>(&from) + from_lane;
  GP_UNROLL for (int i = 0; i < kWordsOf<Record>; ++i) target[i * kLanes] = source[i * kLanes];
}

constexpr bool kSquare = !GP_FLOAT32 && kParts == 1;  // whether kLanes doubles of a row fill a Real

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

template <int Width>
GP_INLINE void prefetch(const double* array, Index index) {
  if (Width < 3) return;
  GP_UNROLL for (int k = 0; k < kLanes; k += Width > 3 ? 1 : 2) {
    GP_UNROLL for (int j = 0; j < Width; j += 8) __builtin_prefetch(array + index[kAhead + k] * Width + j);
  }
}

template <int Width>
GP_INLINE Words<Width> broadcast(const double* row) {
  Words<Width> words;
  GP_UNROLL for (int j = 0; j < Width; ++j) words.at[j] = row[j];
  return words;
}

template <int Width>
GP_INLINE Words<Width> gather(const double* array, Index index) {
  Words<Width> words;
  constexpr int kWhole = kSquare ? Width / kLanes * kLanes : 0;
  GP_UNROLL for (int j = 0; j < kWhole; j += kLanes) {
    Part square[kPartLanes];
    GP_UNROLL for (int k = 0; k < kPartLanes; ++k) {
      __builtin_memcpy(&square[k], array + index[k] * Width + j, sizeof(Part));
    }
    transpose(square);
    GP_UNROLL for (int k = 0; k < kPartLanes; ++k) words.at[j + k].part[0] = square[k];
  }
  GP_UNROLL for (int j = kWhole; j < Width; ++j) {
    words.at[j] = from_lanes([&](int k) { return array[index[k] * Width + j]; });
  }
  return words;
}

template <int Width>
GP_INLINE Words<Width> load(const Table& table, Index index) {
  if (table.stride == 0) return broadcast<Width>(table.data);
  prefetch<Width>(table.data, index);
  return gather<Width>(table.data, index);
}

// For a row that each lane names itself.
template <int Width>
GP_INLINE Words<Width> load(const Table& table, const Real& row) {
  if (!any(row != row.lane(0))) return broadcast<Width>(table.data + (long long)row.lane(0) * Width);
  long long index[kLanes];
  GP_UNROLL for (int k = 0; k < kLanes; ++k) index[k] = (long long)row.lane(k);
  return gather<Width>(table.data, index);
}

GP_INLINE void store_where(Mask wanted, double* array, Real row, Real value) {
  for (unsigned left = lane_bits(wanted); left; left &= left - 1) {
    const int lane = __builtin_ctz(left);
    array[(long long)row.lane(lane)] = value.lane(lane);
  }
}

// Only the stages store rows, and they work in float64.
template <int Width, class Stored>
GP_INLINE void store(Stored* array, const Place& at, const Words<Width>& words) {
  Stored spare[Width];
  Stored* row[kLanes];
  GP_UNROLL for (int k = 0; k < kLanes; ++k) row[k] = at.row[k] < 0 ? spare : array + at.row[k] * Width;
  // The last square may be partly filled, if by more than half.
  constexpr int kTransposed = 2 * (Width % kLanes) > kLanes ? Width : Width / kLanes * kLanes;
  GP_UNROLL for (int j = 0; j < kTransposed; j += kLanes) {
    const int width = Width - j < kLanes ? Width - j : kLanes;
    Part square[kPartLanes];
    GP_UNROLL for (int k = 0; k < kLanes; ++k) square[k] = words.at[j + k % width].part[0];
    transpose(square);
    GP_UNROLL for (int k = 0; k < kLanes; ++k) __builtin_memcpy(row[k] + j, &square[k], width * sizeof(Scalar));
  }
  GP_UNROLL for (int j = kTransposed; j < Width; ++j) {
    GP_UNROLL for (int k = 0; k < kLanes; ++k) row[k][j] = Stored(words.at[j].part[0][k]);
  }
}
