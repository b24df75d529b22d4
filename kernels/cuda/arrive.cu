// The last stage on a GPU: each thread turns the ends of its track's legs into rows, in their order.

#include "cuda/chunk.h"
#include "generated/stage.h"

// The block stores rows together, so all its threads go on for as long as one has a leg.
GP_INLINE long long most_in_block(long long own) {
  long long* all = staging().row;
  all[threadIdx.x] = own;
  __syncthreads();
  GP_ROLLED for (int i = 0; i < kBlock; ++i) own = all[i] > own ? all[i] : own;
  __syncthreads();
  return own;
}

// Hides a value from the compiler, which would else hoist all that depends on it out of a loop, into registers.
GP_INLINE unsigned opaque(unsigned value) {
  asm volatile("" : "+r"(value));
  return value;
}

// Where a leg's inputs and outputs are.
struct LegData {
  Place place;
  Tile start, bound, end, next_bound;
};

GP_KERNEL(arrive_all, const Chunk chunk) {
  const int legs = chunk.legs_each ? chunk.legs_each : most_in_block(TrackLegs(batch, chunk).legs);
  // The arrival needs all the registers, so the route is looked up again for each leg, and kept in shared memory.
  __shared__ LegData data[kBlock];
  GP_ROLLED for (int leg = 0; leg < legs; ++leg) {
    const TrackLegs route(batch, chunk, blockIdx.x * kBlock + opaque(threadIdx.x));
    const Tile even = chunk.bound.at(route.slot), odd = chunk.next_bound.at(route.slot);
    LegData& own = data[threadIdx.x];
    own = {route.place(batch, chunk, leg), chunk.start.at(route.slot), leg % 2 ? odd : even,
           route.end(batch, chunk, leg), leg % 2 ? even : odd};
    GP_RELOAD;
    arrive(batch, own.place, own.start, own.bound, own.end, own.next_bound);
  }
}
