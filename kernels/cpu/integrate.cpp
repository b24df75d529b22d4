// The CPU entry: tracks step side by side in SIMD lanes, and a lane whose track ends takes the next.

#include "cpu/rows.h"
#include "stepping/loop.h"

namespace {

// Enough tracks that few lanes idle at the end of a block, and few enough to stay in cache.
constexpr int kBlockTracks = GP_NOISE ? 128 : 512;

GP_INLINE void copy_lane(Bundle& to, int to_lane, const Bundle& from, int from_lane) {
  typedef Scalar Word __attribute__((may_alias));
  Word* __restrict target = reinterpret_cast<Word*>(&to) + to_lane;
  const Word* __restrict source = reinterpret_cast<const Word*>(&from) + from_lane;
  GP_UNROLL for (unsigned i = 0; i < sizeof(Bundle) / sizeof(Real); ++i) target[i * kLanes] = source[i * kLanes];
}

__attribute__((noinline, flatten)) void try_step(Bundle& __restrict lanes, const Nodes& __restrict nodes,
                                                 const Options& __restrict options) {
  advance(lanes.track, lanes.transport, nodes, options);
}

// Tracks step where they lie for as long as that fills most lanes, since moving one costs a third of a step.
GP_INLINE void step_in_place(Bundle& lanes, const Nodes& nodes, const Options& options) {
  while (2 * __builtin_popcount(lane_bits(lanes.track.running())) > kLanes) try_step(lanes, nodes, options);
}

void run_block(Bundle* block, int count, const Nodes& nodes, const Options& options) {
  constexpr unsigned kAllLanes = ~0u >> (32 - kLanes);
  Bundle lanes = block[0];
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
    try_step(lanes, nodes, options);
  }
}

}  // namespace

extern "C" long long workspace_bytes() { return sizeof(Bundle) * (kBlockTracks / kLanes); }

extern "C" __attribute__((flatten)) void integrate(long long count, const double* start, double* end, const float* map,
                                                   const Options* given, void* workspace) {
  const Options options = *given;
  const Nodes nodes = {map, options.stride[0], options.stride[1]};
  Bundle* block = static_cast<Bundle*>(workspace);
  for (long long first = 0; first < count; first += kBlockTracks) {
    const int tracks = count - first < kBlockTracks ? int(count - first) : kBlockTracks;
    for (int i = 0; i < tracks; i += kLanes) {
      Bundle& b = block[i / kLanes];
      load_track(b.track, b.transport, Tiled<kStartRows>(start, first + i), options);
      step_in_place(b, nodes, options);
    }
    run_block(block, tracks, nodes, options);
    for (int i = 0; i < tracks; i += kLanes) {
      Bundle& b = block[i / kLanes];
      const State by_path = finish(b.track, b.transport, nodes, options);
      store_track(b.track, b.transport, by_path, Tiled<kEndRows>(end, first + i));
    }
  }
}
