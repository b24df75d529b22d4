// The GPU entry of the search: one thread has one track. Without `first_leg` it only counts the legs.

#include "navigation/finder.h"

extern "C" __global__ __launch_bounds__(kBlock) void find(const Batch batch, const Search search, long long count,
                                                          cudaTextureObject_t map, const Options options,
                                                          FoundLeg* legs, TrackEnd* ends) {
  const long long track = (long long)blockIdx.x * kBlock + threadIdx.x;
  if (track >= count) return;
  const World world = {{map}, batch.materials, options};
  const long long first = batch.first_leg ? batch.first_leg[track] : 0;
  const long long room = batch.first_leg ? batch.first_leg[track + 1] - first : 0;
  ends[track] = Finder(batch, search, world, legs + first, room).run(track);
}
