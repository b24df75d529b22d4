// Reads tables and work arrays, for a thread that carries one track.

#include "generated/batch.h"
#include "numbers/words.h"

typedef long long Index;

struct Place {
  Index track, leg, surface, slab;
  Index row;  // of the result, or negative for none
};

GP_INLINE Mask has_row(const Place& at) { return Mask(at.row >= 0); }

// A thread's part of a work array. That holds tiles of kTile slots, the slot last: [tile][row][kTile].
struct Tile {
  double* base;

  GP_INLINE Real get(int row) const { return base[row * kTile]; }
  GP_INLINE void set(int row, Real value) const { base[row * kTile] = value.value; }
};

struct WorkArray {
  double* data;
  long long height;

  GP_INLINE Tile at(long long slot) const { return {data + slot / kTile * (height * kTile) + slot % kTile}; }
};

template <int Width>
GP_INLINE Words<Width> load(const Table& table, Index index) {
  Words<Width> words;
  GP_UNROLL for (int j = 0; j < Width; ++j) words.at[j] = table.data[index * table.stride + j];
  return words;
}

// For a row that the track names itself.
template <int Width>
GP_INLINE Words<Width> load(const Table& table, Real row) {
  return load<Width>(table, Index(row.value));
}

GP_INLINE void store_where(Mask wanted, double* array, Real row, Real value) {
  if (any(wanted)) array[whole(row)] = value.value;
}
