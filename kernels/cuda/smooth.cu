// The smoother on a GPU, with one track in each thread.

#include "generated/stage.h"

// `tracks` has those with the most hits first. `work` has a slot for each thread, and then one for each hit.
extern "C" __global__ __launch_bounds__(kBlock) void smooth(const Smoothing batch, const long long* tracks,
                                                            long long count, double* work, long long first_gain) {
  const long long first = (long long)blockIdx.x * kBlock, slot = first + threadIdx.x;
  const long long track = tracks[slot < count ? slot : count - 1], hits = slot < count ? batch.counts[track] : 0;
  // The block stores rows together, so all its threads go on for as long as one has a hit.
  const long long most_hits = batch.counts[tracks[first]];
  const Tile carried = WorkArray{work, kCarriedHeight}.at(slot), scale = {carried.base + (kCarriedHeight - 1) * kTile};
  const WorkArray gains = {work + first_gain, kGainHeight};
  const auto place = [&](long long hit) {
    const long long row = batch.first_hit[track] + (hit < hits ? hit : 0);
    return Place{track, row, batch.surface_of[row], 0, hit < hits ? row : -1};
  };

  scale.set(0, 1.0);
  GP_ROLLED for (long long round = 0; round < batch.rounds; ++round) {
    for (int row = 0; row < kCarriedHeight - 1; ++row) carried.set(row, 0.0);
    GP_ROLLED for (long long hit = hits; hit-- > 0;) {
      filter_hit(batch, place(hit), carried, gains.at(place(hit).leg), scale);
    }
    solve_start(batch, {track, 0, 0, 0, slot < count ? track : -1}, carried, carried, scale);
  }
  GP_ROLLED for (long long hit = 0; hit < most_hits; ++hit) {
    smooth_hit(batch, place(hit), carried, gains.at(place(hit).leg), scale);
  }
}
