// The GPU entry: one thread carries one track all the way to its target.

#include "cuda/rows.h"
#include "stepping/loop.h"

extern "C" __global__ __launch_bounds__(kBlock) void integrate(long long count, const double* start, double* end,
                                                               cudaTextureObject_t map, const Options options) {
  const long long index = (long long)blockIdx.x * kBlock + threadIdx.x;
  if (index >= count) return;

#if GP_NOISE
  Bundle bundle;  // too large for shared memory
#else
  // Registers are left to the step itself. An odd stride is free of bank conflicts.
  __shared__ Real words[kBlock][sizeof(Bundle) / sizeof(Real) | 1];
  Bundle& bundle = *reinterpret_cast<Bundle*>(words[threadIdx.x]);
#endif

  const Nodes nodes = {map};
  Track& track = bundle.track;
  Transport& transport = bundle.transport;
  load_track(track, transport, Tiled<kStartRows>(start, index), options);
  while (any(track.running())) advance(track, transport, nodes, options);
  const State by_path = finish(track, transport, nodes, options);
  store_track(track, transport, by_path, Tiled<kEndRows>(end, index));
}
