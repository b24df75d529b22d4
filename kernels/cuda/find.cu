// The GPU entry of the search. A thread follows one track to its end, and then takes the next from the queue.

#include "navigation/finder.h"
#include "navigation/intersector.h"
#if GP_VOLUMES
#include "volumes/face_finder.h"
#endif
#include "cuda/log.h"
#include "cuda/queue.h"

static_assert(sizeof(LoggedLeg) == 8 * (2 + kWordsOf<FoundLeg>));

struct Platform {
  const Search& search;
  Real graze;
  const Log& log;
  const Real& track;

  GP_INLINE Intersection next_intersection(const Query& query, Mask) const {
    Candidates candidates;
    return intersect(search, candidates, query, Mask(true), graze);
  }

#if GP_VOLUMES
  VolumeStack stack;

  GP_INLINE FaceCrossing next_face(const VolumeQuery& query, Mask) { return first_face(search, stack, query, graze); }
#endif

  GP_INLINE void record_leg(const FoundLeg& leg, const LegVolume& volume, Real number, Mask wanted,
                            const RowState& kept, Mask keeps) const {
    if (!any(wanted)) return;
    const long long at = atomicAdd(log.logged(), 1ull);
    if (whole(number) == 0) log.first_entry[whole(track)] = at;
    if (at >= log.capacity) return;
    LoggedLeg& entry = log.entry(at);
    entry.track = track.value, entry.number = number.value;
    *reinterpret_cast<FoundLeg*>(&entry.surface) = leg;
    LegVolume* behind = reinterpret_cast<LegVolume*>(&entry + 1);
    if (GP_VOLUMES) *behind++ = volume;
    if (any(keeps)) *reinterpret_cast<RowState*>(behind) = kept;
  }

  GP_INLINE void count(const TrackEnd& end) const {
    const long long group = whole(track) / log.group;
    atomicAdd(log.legs_of_group(group), (unsigned long long)whole(end.legs));
    atomicAdd(log.rows_of_group(group), (unsigned long long)whole(end.rows));
  }
};

struct SharedState {
  SearchState state;
#if !GP_SIMULATION && !GP_VOLUMES  // whose states leave no room for it
  LastStep step;
#endif
};

// Shared memory limits the blocks that run at once, so the compiler is told not to save registers for more.
// Every branch around a vote is the same for the whole warp.
extern "C" __global__ __launch_bounds__(kBlock, 1) void find(const Batch batch, const Search search, const Queue queue,
                                                             long long first_track, cudaTextureObject_t map,
                                                             const Options options, const Log log, TrackEnd* ends) {
  // Registers are left to the step itself. An odd stride is free of bank conflicts.
  __shared__ Real words[kBlock][kWordsOf<SharedState> | 1];
  SharedState& held = *reinterpret_cast<SharedState*>(words[threadIdx.x]);
  Real& track = held.state.track;
  const World world = {{map}, batch.materials, options};
  Platform platform = {search, options.graze, log, track};
  LegSearch<Platform> finder(batch, search, world, held.state, platform);
  const auto running = [&] { return any(held.state.propagation.track.running()); };

  GP_ROLLED for (bool busy = false, tracks_left = true;;) {
    bool begins = false;
    if (busy && !running()) {
      const long long missed = whole(finder.missed_required());
      busy = begins = missed >= 0 && search.required[missed].widen_window();
      if (!busy) {
        finder.record_failures(Mask(true));
        platform.count(ends[whole(track)] = finder.end());
      }
    }
    if (tracks_left && __ballot_sync(kAllLanes, !busy)) {
      const Tickets tickets(queue.taken(), !busy);
      tracks_left = tickets.next < queue.count;
      if (!busy && tickets.own < queue.count) {
        track = double(first_track + queue.slot_for(tickets.own));
        busy = begins = true;
      }
    }
    if (begins) finder.begin({whole(track)}, track);
    // This vote also brings the lanes together again.
    if (!__ballot_sync(kAllLanes, busy)) return;
#if GP_SIMULATION || GP_VOLUMES
    LastStep step;
#else
    LastStep& step = held.step;
#endif
    if (busy && running()) finder.take_step(step);
    GP_RELOAD;
  }
}
