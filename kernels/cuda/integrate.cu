// The GPU entry: one thread carries one track through all its legs.

#include "cuda/chunk.h"
#include "stepping/leg.h"

GP_KERNEL(integrate, const Chunk chunk, cudaTextureObject_t map, const Options options) {
#if GP_NOISE
  Bundle bundle;  // too large for shared memory
#else
  // Registers are left to the step itself. An odd stride is free of bank conflicts.
  __shared__ Real words[kBlock][kWordsOf<Bundle> | 1];
  Bundle& bundle = *reinterpret_cast<Bundle*>(words[threadIdx.x]);
#endif

  const World world = {{map}, batch.materials, options};
  // The route is looked up again where it is needed, so that it takes no registers during the steps.
  const auto route = [&] {
    GP_RELOAD;
    return Route(batch, chunk);
  };
  begin_track(bundle, chunk.start.at(route().slot));
  GP_ROLLED for (int leg = 0; leg < route().legs; ++leg) {
    begin_leg(bundle, batch, route().place(batch, chunk, leg), world);
    while (any(bundle.track.running())) advance(bundle.track, bundle.transport, world);
    end_leg(bundle, batch, route().place(batch, chunk, leg), world, route().end(batch, chunk, leg));
  }
}
