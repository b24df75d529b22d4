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
    for (int slot = 0; slot < used; ++slot) {
      const long long at = leg_[slot] = first_leg_of(track_[slot]) + leg;
      surface_[slot] = batch_.surface_of ? batch_.surface_of[at] : at;
      slab_[slot] = batch_.slab_of ? batch_.slab_of[at] : surface_[slot];
      row_[slot] = batch_.row_of ? batch_.row_of[at] : at;
      if (batch_.slab_of) fetch_early(surface_[slot], slab_[slot]);
    }
    for (int slot = used; slot < used + kSpare; ++slot) {
      track_[slot] = track_[used - 1], leg_[slot] = leg_[used - 1], row_[slot] = -1;
      surface_[slot] = surface_[used - 1], slab_[slot] = slab_[used - 1];
    }
    return true;
  }

  GP_INLINE Place at(int slot) const { return Place{track_, leg_, surface_, slab_, row_}.from(slot); }
  GP_INLINE Mask is_used(int slot) const { return lane_numbers() < double(used - slot); }

  // The steps leave the memory idle, so the rows that these lanes will write are fetched meanwhile.
  GP_INLINE void fetch_rows_early(int first) const {
    constexpr int kEntries = GP_TIME ? 36 : 25;
    const double* const matrices[] = {batch_.out_jacobian, batch_.out_covariance, batch_.out_noise};
    for (const double* array : matrices) {
      for (int slot = first; array && slot < first + kLanes; ++slot) {
        if (row_[slot] < 0) continue;
        GP_UNROLL for (int j = 0; j < kEntries; j += 8) __builtin_prefetch(array + row_[slot] * kEntries + j, 0, 2);
      }
    }
  }

 private:
  static constexpr int kSpare = 16 + kAhead;  // the lanes of the widest Real, and those that are fetched early

  // A detector's tables are too large for the cache, and are read in no order.
  GP_INLINE void fetch_early(long long surface, long long slab) const {
    const auto fetch = [](const Table& table, long long row) { __builtin_prefetch(table.data + row * table.stride); };
    fetch(batch_.kind, surface), fetch(batch_.size, surface), fetch(batch_.center, surface);
    fetch(batch_.u, surface), fetch(batch_.v, surface), fetch(batch_.layer, slab), fetch(batch_.thickness, slab);
  }

  GP_INLINE long long first_leg_of(long long track) const { return batch_.first_leg ? batch_.first_leg[track] : track; }
  GP_INLINE long long legs_of(long long track) const { return first_leg_of(track + 1) - first_leg_of(track); }

  const Batch& batch_;
  long long track_[kSlots + kSpare], leg_[kSlots + kSpare], row_[kSlots + kSpare];
  long long surface_[kSlots + kSpare], slab_[kSlots + kSpare];
};
