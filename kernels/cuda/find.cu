// The GPU entry of the search: one thread has one track. Without `first_leg` it only counts the legs.

#include "navigation/finder.h"
#include "navigation/intersector.h"

struct Platform {
  const Search& search;
  Real graze;
  FoundLeg* legs;
  long long capacity;  // legs beyond it are not written

  GP_INLINE Intersection next_intersection(const Query& query, Mask) const {
    Candidates candidates;
    Query fresh = query;
    fresh.is_new = 1.0;
    return intersect(search, candidates, fresh, graze);
  }

  GP_INLINE void record_leg(const FoundLeg& leg, Real number, Mask wanted) const {
    if (any(wanted) && whole(number) < capacity) legs[whole(number)] = leg;
  }
};

struct SharedState {
  SearchState state;
  LastStep step;
};

// Shared memory limits the blocks that run at once, so the compiler is told not to save registers for more.
extern "C" __global__ __launch_bounds__(kBlock, 1) void find(const Batch batch, const Search search,
                                                             long long first_track, long long count,
                                                             cudaTextureObject_t map, const Options options,
                                                             FoundLeg* legs, TrackEnd* ends) {
  const long long track = (long long)blockIdx.x * kBlock + threadIdx.x;
  if (track >= count) return;
  const World world = {{map}, batch.materials, options};
  const long long first = batch.first_leg ? batch.first_leg[track] : 0;
  Platform platform = {search, options.graze, legs + first, batch.first_leg ? batch.first_leg[track + 1] - first : 0};

  // Registers are left to the step itself. An odd stride is free of bank conflicts.
  __shared__ Real words[kBlock][kWordsOf<SharedState> | 1];
  SharedState& held = *reinterpret_cast<SharedState*>(words[threadIdx.x]);
  LegSearch<Platform> finder(batch, search, world, held.state, platform);
  for (bool again = true; again;) {
    finder.begin({track}, double(first_track + track));
    while (any(held.state.propagation.track.running())) finder.take_step(held.step);
    const long long missed = whole(finder.missed_required());
    again = missed >= 0 && search.required[missed].widen_window();
  }
  finder.record_failures(Mask(true));
  ends[track] = finder.end();
}
