// The GPU entry of the search: one thread has one track. Without `first_leg` it only counts the legs.

#include "navigation/finder.h"

// Shared memory limits the blocks that run at once, so the compiler is told not to save registers for more.
extern "C" __global__ __launch_bounds__(kBlock, 1) void find(const Batch batch, const Search search, long long count,
                                                             cudaTextureObject_t map, const Options options,
                                                             FoundLeg* legs, TrackEnd* ends) {
  const long long track = (long long)blockIdx.x * kBlock + threadIdx.x;
  if (track >= count) return;
  const World world = {{map}, batch.materials, options};
  const long long first = batch.first_leg ? batch.first_leg[track] : 0;
  const long long room = batch.first_leg ? batch.first_leg[track + 1] - first : 0;
  // Registers are left to the step itself. An odd stride is free of bank conflicts.
  __shared__ Real words[kBlock][kWordsOf<Trail> | 1];
  Trail& trail = *reinterpret_cast<Trail*>(words[threadIdx.x]);
  ends[track] = Finder(batch, search, world, trail, legs + first, room).run(track);
}
