// Steps tracks side by side in SIMD lanes. A lane whose track ends takes the next.

#include "stepping/loop.h"

static GP_CALLED GP_FLATTEN void try_step(PropagationState& __restrict lanes, const World& __restrict world) {
  advance(lanes.track, lanes.transport, world);
}

// Tracks step where they lie for as long as that fills most lanes, since moving one costs a third of a step.
template <class Stepper>
GP_INLINE void step_in_place(PropagationState& lanes, const Stepper& step) {
  while (2 * __builtin_popcount(lane_bits(lanes.track.running())) > kLanes) step(lanes);
}

// Finishes the legs of those among the first `count` tracks that are still running.
template <class Stepper>
GP_INLINE void step_stragglers(PropagationState* block, int count, const Stepper& step) {
  constexpr unsigned kAllLanes = ~0u >> (32 - kLanes);
  if (count <= kLanes) {
    while (any(block->track.running())) step(*block);
    return;
  }
  PropagationState lanes = block[0];
  lanes.track.status = kOk;
  int held[kLanes];
  unsigned busy = 0;
  for (int next = 0;;) {
    const unsigned idle = kAllLanes & ~lane_bits(lanes.track.running());
    for (unsigned left = next < count ? idle : idle & busy; left; left &= left - 1) {
      const int lane = __builtin_ctz(left);
      if (busy >> lane & 1) copy_lane(block[held[lane] / kLanes], held[lane] % kLanes, lanes, lane);
      busy &= ~(1u << lane);
      while (next < count && block[next / kLanes].track.status.lane(next % kLanes) != kRunning) ++next;
      if (next == count) continue;
      copy_lane(lanes, lane, block[next / kLanes], next % kLanes);
      held[lane] = next++;
      busy |= 1u << lane;
    }
    if (!busy) return;
    step(lanes);
  }
}
