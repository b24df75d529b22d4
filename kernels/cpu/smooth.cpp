// The smoother on a CPU, with one track in each lane.

#include "generated/stage.h"

// The rows that the lanes read and write at one hit of their tracks.
class Lanes {
 public:
  GP_INLINE Lanes(const Smoothing& batch, const long long* tracks, long long count) : batch_(batch) {
    for (int k = 0; k < kLanes; ++k) {
      const long long track = track_[k] = track_[kAhead + k] = tracks[k < count ? k : count - 1];
      own_track_[k] = own_track_[kAhead + k] = k < count ? track : -1;
      first_hit_[k] = batch.first_hit[track], counts_[k] = k < count ? batch.counts[track] : 0;
      most_hits = counts_[k] > most_hits ? counts_[k] : most_hits;
    }
  }

  GP_INLINE Place at_start() const { return {track_, nullptr, nullptr, nullptr, own_track_}; }

  // The rows of the `next` hit are fetched early.
  GP_INLINE Place at_hit(long long hit, long long next) {
    point_to(0, hit), point_to(kAhead, next);
    return {track_, hit_, surface_, nullptr, row_};
  }

  long long most_hits = 0;

 private:
  // A lane that has no such hit reads its first, and writes nothing.
  GP_INLINE void point_to(int first, long long hit) {
    const volatile long long* surface_of = batch_.surface_of;  // or GCC would gather, which is slower
    for (int k = 0; k < kLanes; ++k) {
      const bool exists = hit >= 0 && hit < counts_[k];
      const long long row = hit_[first + k] = first_hit_[k] + (exists ? hit : 0);
      surface_[first + k] = surface_of[row], row_[first + k] = exists ? row : -1;
    }
  }

  static constexpr int kListed = kAhead + kLanes;
  const Smoothing& batch_;
  long long first_hit_[kLanes], counts_[kLanes];
  long long track_[kListed], own_track_[kListed], hit_[kListed], surface_[kListed], row_[kListed];
};

extern "C" long long work_doubles(long long most_hits) {
  return (kCarriedHeight + most_hits * kGainHeight) * kTileSlots;
}

extern "C" GP_FLATTEN void smooth(const Smoothing& given, const long long* tracks, long long count, double* work) {
  const Smoothing batch = given;  // which no store can change
  const auto tile = [&](long long first_row) { return Tile{work + first_row * kTileSlots, 0}; };
  const Tile carried = tile(0), scale = tile(kCarriedHeight - 1);
  const auto gain = [&](long long hit) { return tile(kCarriedHeight + hit * kGainHeight); };
  for (long long first = 0; first < count; first += kLanes) {
    Lanes lanes(batch, tracks + first, count - first);
    scale.set(0, 1.0);
    for (long long round = 0; round < batch.rounds && (round == 0 || any(scale.get(0) != 1.0)); ++round) {
      for (int row = 0; row < kCarriedHeight - 1; ++row) carried.set(row, 0.0);
      for (long long hit = lanes.most_hits; hit-- > 0;) {
        filter_hit(batch, lanes.at_hit(hit, hit - 1), carried, gain(hit), scale);
      }
      solve_start(batch, lanes.at_start(), carried, carried, scale);
    }
    for (long long hit = 0; hit < lanes.most_hits; ++hit) {
      smooth_hit(batch, lanes.at_hit(hit, hit + 1), carried, gain(hit), scale);
    }
  }
}
