// The CPU entry of the search. Tracks go side by side in SIMD lanes, and a lane whose track ends takes the next.

#include "cpu/search_lanes.h"
#include "navigation/finder.h"
#include "navigation/log.h"

constexpr int kLegWords = 2 + kWordsOf<FoundLeg>, kEntryWords = kLegWords + GP_VOLUMES * kWordsOf<LegVolume>;
static_assert(sizeof(LoggedLeg) == 8 * kLegWords);

template <class Record>
GP_INLINE void read_lane(double* to, const Record& from, int lane) {
  GP_UNROLL for (int i = 0; i < kWordsOf<Record>; ++i) to[i] = reinterpret_cast<const Real*>(&from)[i].lane(lane);
}

// gpuprop/backends/cpu/finder.py fills it, for each thread.
struct Libraries {
  Intersector* intersector;
  void* candidates;
  FaceFinder* face_finder;
  void* volume_stacks;
};

struct Platform {
  const Search& search;
  double graze;
  Libraries libraries;
  double* log;
  long long capacity, logged;  // in words; entries beyond the capacity are counted, but not written
  long long track[kLanes];

  GP_INLINE Intersection next_intersection(const Query& query, Mask wanted) const {
    Intersection intersection;
    libraries.intersector(libraries.candidates, search, graze, query, wanted, intersection);
    return intersection;
  }

  GP_INLINE FaceCrossing next_face(const VolumeQuery& query, Mask wanted) const {
    FaceCrossing crossing = {kFar, zero_vector(), 0.0, 0.0, 0.0, 0.0, 0.0};
    libraries.face_finder(libraries.volume_stacks, search, graze, reinterpret_cast<const double*>(&query),
                          reinterpret_cast<double*>(&crossing), kLanes, lane_bits(wanted));
    return crossing;
  }

  GP_INLINE void record_leg(const FoundLeg& leg, const LegVolume& volume, const Real& number, Mask wanted,
                            const RowState& kept, Mask keeps) {
    const unsigned with_state = lane_bits(keeps);
    for (unsigned left = lane_bits(wanted); left; left &= left - 1) {
      const int lane = __builtin_ctz(left);
      const long long at = logged;
      logged += kEntryWords + (with_state >> lane & 1) * kWordsOf<RowState>;
      if (logged > capacity) continue;
      log[at] = track[lane], log[at + 1] = number.lane(lane);
      read_lane(log + at + 2, leg, lane);
      if (GP_VOLUMES) read_lane(log + at + kLegWords, volume, lane);
      if (with_state >> lane & 1) read_lane(log + at + kEntryWords, kept, lane);
    }
  }
};

// Fills the lanes with the first tracks of a list, and with its last where there are too few.
static GP_CALLED GP_FLATTEN void begin_tracks(LegSearch<Platform>& starter, const long long* tracks, long long count) {
  long long coming[kLanes + kAhead];
  for (int i = 0; i < kLanes + kAhead; ++i) coming[i] = tracks[i < count ? i : count - 1];
  Real numbers;
  for (int i = 0; i < kLanes; ++i) numbers.set_lane(i, coming[i]);
  starter.begin({coming}, numbers);
}

extern "C" long long lanes() { return kLanes; }

// Searches the first tracks of a list, and begins no more once the log is half full. Returns how many it searched.
// The log is complete only if `logged` is within its capacity.
extern "C" GP_FLATTEN long long find(const long long* tracks, long long count, const Batch* batch,
                                     const Search* search, const float* map, const Options* options,
                                     const Libraries* libraries, double* ends, double* log, long long capacity,
                                     long long* logged) {
  const World world = {{map, options->stride[0], options->stride[1]}, batch->materials, *options};
  Platform platform = {*search, options->graze, *libraries, log, capacity, 0};
  SearchState state, waiting = {};
  LegSearch<Platform> finder(*batch, *search, world, state, platform);
  LegSearch<Platform> starter(*batch, *search, world, waiting, platform);
  long long next = 0;
  for (unsigned busy = 0;;) {
    for (int lane = 0; lane < kLanes && next < count && 2 * platform.logged <= capacity; ++lane) {
      if (busy >> lane & 1) continue;
      if (next % kLanes == 0) begin_tracks(starter, tracks + next, count - next);
      if (next == 0) state = waiting, state.propagation.track.status = kOk;
      copy_lane(state, lane, waiting, next % kLanes);
      platform.track[lane] = tracks[next++], busy |= 1u << lane;
    }
    if (!busy) return *logged = platform.logged, next;

    LastStep step;
    while (lane_bits(state.propagation.track.running()) == busy) finder.take_step(step);
    const Real missed = finder.missed_required();
    for (unsigned left = busy & lane_bits(~state.propagation.track.running() & (missed >= 0.0)); left;
         left &= left - 1) {
      const int lane = __builtin_ctz(left);
      if (!search->required[(long long)missed.lane(lane)].widen_window()) continue;
      SearchState again;
      LegSearch<Platform> repeater(*batch, *search, world, again, platform);
      begin_tracks(repeater, platform.track + lane, 1);
      copy_lane(state, lane, again, 0);
    }
    const unsigned ended = busy & ~lane_bits(state.propagation.track.running());
    finder.record_failures(mask_of(ended));
    const TrackEnd end = finder.end();
    for (unsigned left = ended; left; left &= left - 1) {
      const int lane = __builtin_ctz(left);
      read_lane(ends + platform.track[lane] * kWordsOf<TrackEnd>, end, lane);
    }
    busy &= ~ended;
  }
}

template <class Number>
GP_INLINE void fetch_to_write(const Number* column, const long long* firsts, long long width = 1) {
  const Number *from = column + firsts[0] * width, *stop = column + firsts[1] * width;
  for (int line = 0; line < 32 && from < stop + 7; ++line, from += 8) __builtin_prefetch(from, 1);
}

// Tracks are logged in the order of their directions, so each one's places are far from the last one's.
GP_INLINE void fetch_places(const Found& found, long long track) {
  const long long *legs = found.first_leg + track, *rows = found.first_row + track;
  fetch_to_write(found.surface_of, legs), fetch_to_write(found.slab_of, legs), fetch_to_write(found.row_of, legs);
  fetch_to_write(found.length, legs), fetch_to_write(found.track, rows), fetch_to_write(found.surface, rows);
  fetch_to_write(found.edge_distance, rows), fetch_to_write(found.x_over_x0, rows);
  if (found.state_width) fetch_to_write(found.states, rows, found.state_width);
  if (!found.volume_width) return;
  for (const double* column : found.volume_vectors) fetch_to_write(column, legs, 3);
  for (const double* column : found.volume_numbers) fetch_to_write(column, legs);
}

// In the log's order, so that the legs of a track's second search replace those of its first.
extern "C" void place(const double* log, long long words, const Found* found) {
  const Found columns = *found;  // which no store can change
  for (long long at = 0; at < words;) {
    const LoggedLeg& entry = *reinterpret_cast<const LoggedLeg*>(log + at);
    if (entry.number == 0.0) fetch_places(columns, entry.track);
    place_leg(entry, columns);
    at += kEntryWords + (entry.row < 0.0 ? 0 : columns.state_width);
  }
}
