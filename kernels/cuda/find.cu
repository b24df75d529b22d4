// The GPU entry of the search. A thread follows one track to its end, and then takes the next from the queue.

#include "navigation/finder.h"
#include "navigation/intersector.h"
#if GP_VOLUMES
#include "volumes/face_finder.h"
#endif
#include "cuda/log.h"
#include "cuda/thread_memory.h"

static_assert(sizeof(LoggedLeg) == 8 * (2 + kWordsOf<FoundLeg>));

// What a thread keeps in shared memory, so that the registers are left to the step, the intersector and the layer.
struct SharedState {
  SearchState state;
  LastStep step;
};

#if GP_VOLUMES
// The stack is too large for shared memory. The functions that search the solids take all of this by reference.
struct FaceSearch {
  VolumeStack stack;
  VolumeQuery query;
  FaceCrossing face;
};
#else
struct FaceSearch {};
#endif

struct Platform {
  const Search& search;
  Real graze;
  const Log& log;
  const Real& track;
  FaceSearch& faces;

  GP_INLINE Intersection next_intersection(const Query& query, Mask) const {
    Candidates candidates;
    return intersect(search, candidates, query, Mask(true), graze);
  }

#if GP_VOLUMES
  GP_INLINE const FaceCrossing& next_face(const VolumeQuery& query, Mask) const {
    faces.query = query;
    GP_RELOAD;
    faces.face = first_face(search, faces.stack, faces.query, graze);
    GP_RELOAD;
    return faces.face;
  }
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

// Every branch around a vote is the same for the whole warp.
GP_WARP_KERNEL find(const Batch batch, const Search search, const Queue queue, long long first_track,
                    cudaTextureObject_t map, const Options options, const Log log, TrackEnd* ends) {
  ThreadMemory<SharedState> memory;
  SharedState& held = memory.record();
  FaceSearch faces;
  Real& track = held.state.track;
  const World world = {{map}, batch.materials, options};
  Platform platform = {search, options.graze, log, track, faces};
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
    if (busy && running()) finder.take_step(held.step);
    GP_RELOAD;
  }
}
