// The GPU entry: one thread carries one track all the way to its target.

extern "C" __global__ __launch_bounds__(kBlock) void integrate(long long count, const double* start, double* end,
                                                               cudaTextureObject_t map, const Options options) {
  const long long index = (long long)blockIdx.x * kBlock + threadIdx.x;
  if (index >= count) return;

#if GP_NOISE
  Transport transport;  // too large for shared memory
#else
  // The Jacobian would take 86 registers. Its 43 words make an odd stride, free of bank conflicts.
  __shared__ Transport transports[kBlock];
  Transport& transport = transports[threadIdx.x];
#endif

  const Nodes nodes = {map};
  Track track;
  load_track(track, transport, Tiled<kStartRows>(start, index), options);
  while (any(track.running())) advance(track, transport, nodes, options);
  const State by_path = finish(track, transport, nodes, options);
  store_track(track, transport, by_path, Tiled<kEndRows>(end, index));
}
