// The first stage on a GPU.

#include "cuda/chunk.h"
#include "generated/stage.h"

GP_KERNEL(depart_all, const Chunk chunk) {
  const TrackLegs route(batch, chunk);
  depart(batch, {route.track, 0, 0, 0, -1}, chunk.start.at(route.slot), chunk.bound.at(route.slot));
}
