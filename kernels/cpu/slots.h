// Which track each slot of a block holds, and where that track is on its route.

#include "cpu/rows.h"

// Enough tracks that few lanes idle at the end of a leg, and few enough to stay in cache.
constexpr int kSlots = 128;

class Slots {
 public:
  int used;  // the first slots, whose tracks have another leg

  // The tracks with the most legs come first, so the slots in use stay together.
  GP_INLINE Slots(const Batch& batch, long long first, int count) : used(count), batch_(batch) {
    for (int i = 0; i < count; ++i) {
      int slot = i;
      for (; slot > 0 && legs_of(track_[slot - 1]) < legs_of(first + i); --slot) track_[slot] = track_[slot - 1];
      track_[slot] = first + i;
    }
  }

  // Moves on to the tracks' leg of this number. Returns whether any has one.
  GP_INLINE bool take_leg(long long leg) {
    while (used > 0 && legs_of(track_[used - 1]) <= leg) --used;
    if (used == 0) return false;
    fetched_ = 0;
    for (int slot = 0; slot < used; ++slot) {
      const long long at = leg_[slot] = first_leg_of(track_[slot]) + leg;
      surface_[slot] = batch_.surface_of ? batch_.surface_of[at] : at;
      slab_[slot] = batch_.slab_of ? batch_.slab_of[at] : surface_[slot];
      row_[slot] = batch_.row_of ? batch_.row_of[at] : at;
      if (batch_.slab_of) fetch_early(at, surface_[slot], slab_[slot]);
    }
    for (int slot = used; slot < used + kSpare; ++slot) {
      track_[slot] = track_[used - 1], leg_[slot] = leg_[used - 1], row_[slot] = -1;
      surface_[slot] = surface_[used - 1], slab_[slot] = slab_[used - 1];
    }
    return true;
  }

  GP_INLINE Place at(int slot) const { return Place{track_, leg_, surface_, slab_, row_}.from(slot); }
  GP_INLINE Mask is_used(int slot) const { return lane_numbers() < double(used - slot); }

  // The steps leave the memory idle. So with each, one more slot's rows are fetched: those that it will write, and
  // with one leg for each track, the covariance that it will read in the next block.
  // More at once would stall the core.
  GP_INLINE void fetch_another() {
    if (fetched_ == used) return;
    const int slot = fetched_++;
    if (row_[slot] >= 0) fetch_results(row_[slot]);
    if (batch_.first_leg) return;
    const long long next = track_[slot] + kSlots;
    fetch_row<kSize * kSize>(batch_.covariance.data, batch_.covariance.stride ? next : 0);
  }

  GP_INLINE void fetch_up_to(int stop) {
    while (fetched_ < stop && fetched_ < used) fetch_another();
  }

 private:
  static constexpr int kSpare = 16 + kAhead;  // the lanes of the widest Real, and those that are fetched early
  static constexpr int kSize = GP_TIME ? 6 : 5;

  // These must be GP_INLINE, and not lambdas: GCC drops a call of a function that does nothing but prefetch.
  static GP_INLINE void fetch(const void* address) { __builtin_prefetch(address, 0, 2); }
  static GP_INLINE void fetch(const Table& table, long long row) { fetch(table.data + row * table.stride); }

  template <int Width, class Element>
  static GP_INLINE void fetch_row(const Element* array, long long row) {
    if (!array) return;
    GP_UNROLL for (int j = 0; j < Width; j += 8) fetch(array + row * Width + j);
  }

  GP_INLINE void fetch_results(long long row) const {
    fetch_row<kSize * kSize>(batch_.out_jacobian, row), fetch_row<kSize * kSize>(batch_.out_covariance, row);
    fetch_row<kSize * kSize>(batch_.out_noise, row), fetch_row<7 * 7>(batch_.out_transport_jacobian, row);
    // A short row begins in the line of the cache where the last one ended, so it is its end that is missing.
    fetch_row<kSize>(batch_.out_parameters, row + 1), fetch_row<7>(batch_.out_free_parameters, row + 1);
  }

  // A detector's tables are too large for the cache, and are read in no order. The lists of legs are read in one
  // stream for each track, which is more than the hardware follows.
  GP_INLINE void fetch_early(long long leg, long long surface, long long slab) const {
    fetch(batch_.kind, surface), fetch(batch_.size, surface), fetch(batch_.center, surface);
    fetch(batch_.u, surface), fetch(batch_.v, surface), fetch(batch_.layer, slab), fetch(batch_.thickness, slab);
    const long long later = leg + 2;
    fetch(batch_.length, later), fetch_row<1>(batch_.slab_of, later);
    fetch_row<1>(batch_.surface_of, later), fetch_row<1>(batch_.row_of, later);
  }

  GP_INLINE long long first_leg_of(long long track) const { return batch_.first_leg ? batch_.first_leg[track] : track; }
  GP_INLINE long long legs_of(long long track) const { return first_leg_of(track + 1) - first_leg_of(track); }

  const Batch& batch_;
  int fetched_ = 0;
  long long track_[kSlots + kSpare], leg_[kSlots + kSpare], row_[kSlots + kSpare];
  long long surface_[kSlots + kSpare], slab_[kSlots + kSpare];
};
