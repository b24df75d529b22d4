// The GPU entry. A thread carries a track through all its legs, and then takes the next one from the chunk's queue.
//
// Ending and beginning legs is work for only some lanes of a warp, so the warp does it in turns, between runs of steps.
// Every branch around a vote is the same for the whole warp. benchmarks/replay.py follows this policy.

#include "cuda/chunk.h"
#include "cuda/thread_memory.h"
#include "stepping/leg.h"

// How many steps a warp's idle lanes may miss in all, before it ends their legs. Chained legs are mostly a step or
// two long, and cost more to end than to step, so there it pays to keep the lanes in the same leg.
constexpr int kPatience = 12;
constexpr int kChainedPatience = 128;

// Where a thread has got to.
struct Progress {
  int &slot, &leg;
  bool in_leg = false, running = false;

  // The route is looked up again where it is needed, so that it takes no registers during the steps.
  GP_INLINE TrackLegs route(const Batch& batch, const Chunk& chunk) const {
    GP_RELOAD;
    return TrackLegs(batch, chunk, slot);
  }

  GP_INLINE Leg present_leg(const Batch& batch, const Chunk& chunk) const {
    return leg_at(batch, route(batch, chunk).place(batch, chunk, leg));
  }
};

// Steps until no lane is running, or until the `eager` lanes, which have more to do, have waited long enough.
GP_INLINE void step_together(PropagationState& propagation, const World& world, unsigned eager, int patience,
                             bool& running) {
  GP_ROLLED for (int missed = 0;;) {
    const unsigned stepping = __ballot_sync(kAllLanes, running);
    missed += __popc(eager & ~stepping);
    if (!stepping || missed >= patience) return;
    if (running) {
      advance(propagation.track, propagation.transport, world);
      running = any(propagation.track.running());
    }
  }
}

// What no step reads.
struct BetweenLegs {
  Depth depth;
  int slot, leg;
};

// What a thread keeps in shared memory, so that the registers are left to the step.
struct SharedState {
  PropagationState propagation;
#if GP_NOISE  // without it there are registers to spare, and these would cost an A100 one warp in eight
  BetweenLegs between;
#endif
};

GP_WARP_KERNEL integrate(const Batch batch, const Chunk chunk, cudaTextureObject_t map, const Options options) {
  ThreadMemory<SharedState> memory;
  PropagationState& propagation = memory.record().propagation;
#if GP_NOISE
  BetweenLegs& between = memory.record().between;
#else
  BetweenLegs between;
#endif
  Depth& depth = between.depth;

  const World world = {{map}, batch.materials, options};
  Progress own = {between.slot = 0, between.leg = 0};
  GP_ROLLED for (bool tracks_left = true;;) {
    if (own.in_leg && !own.running) {
      turn_to_surface(propagation.track, own.present_leg(batch, chunk), options);
      own.running = any(propagation.track.running());
    }
    if (own.in_leg && !own.running) {
      const Tile end = own.route(batch, chunk).end(batch, chunk, own.leg);
      end_leg(propagation, depth, own.present_leg(batch, chunk), world, end);
      own.in_leg = ++own.leg < own.route(batch, chunk).legs;
    }
    if (tracks_left) {
      const Tickets tickets(chunk.queue.taken(), !own.in_leg);
      tracks_left = tickets.next < chunk.count;
      if (!own.in_leg) own.slot = chunk.queue.slot_for(tickets.own);
      if (!own.in_leg && own.route(batch, chunk).legs > 0) {
        begin_track(propagation, depth, chunk.start.at(own.slot), batch, chunk.first + own.slot);
        own.leg = 0, own.in_leg = true;
      }
    }
    // This vote also brings the lanes with a new track and those with a new leg together again.
    if (!__ballot_sync(kAllLanes, own.in_leg) && !tracks_left) return;
    if (own.in_leg && !own.running) {
      begin_leg(propagation, own.present_leg(batch, chunk), {}, world);
      own.running = any(propagation.track.running());
    }
    const bool eager = tracks_left || (own.in_leg && own.leg + 1 < own.route(batch, chunk).legs);
    const int patience = chunk.legs_each == 1 ? kPatience : kChainedPatience;
    step_together(propagation, world, __ballot_sync(kAllLanes, eager), patience, own.running);
  }
}
