// The tracks of one launch, and each one's route through the tables.

#include "cuda/queue.h"
#include "cuda/rows.h"

// gpuprop/backends/cuda/launcher.py fills it.
struct Chunk {
  long long first, count;
  long long legs_each;  // 0 if the tracks differ in that
  WorkArray start, bound, next_bound;  // a slot for each track, up to a whole block
  WorkArray end;                       // a slot for each leg
  Queue queue;
};

struct TrackLegs {
  long long slot, track, first_leg, legs;

  // For a kernel with one thread for each track.
  GP_INLINE TrackLegs(const Batch& batch, const Chunk& chunk)
      : TrackLegs(batch, chunk, (long long)blockIdx.x * kBlock + threadIdx.x) {}

  // Slots past the last track have no legs, and read what that track reads.
  GP_INLINE TrackLegs(const Batch& batch, const Chunk& chunk, long long slot) : slot(slot) {
    track = chunk.first + (slot < chunk.count ? slot : chunk.count - 1);
    first_leg = first_leg_of(batch, track);
    legs = slot < chunk.count ? first_leg_of(batch, track + 1) - first_leg : 0;
  }

  static GP_INLINE long long first_leg_of(const Batch& batch, long long track) {
    return batch.first_leg ? batch.first_leg[track] : track;
  }

  // A leg that the track does not have reads what the chunk's first leg reads.
  GP_INLINE Place place(const Batch& batch, const Chunk& chunk, long long leg) const {
    const long long at = leg < legs ? first_leg + leg : first_leg_of(batch, chunk.first);
    const long long surface = batch.surface_of ? batch.surface_of[at] : at, row = batch.row_of ? batch.row_of[at] : at;
    return {track, at, surface, batch.slab_of ? batch.slab_of[at] : surface, leg < legs ? row : -1};
  }

  // Where all tracks have as many legs, neighbouring tracks get neighbouring slots.
  GP_INLINE Tile end(const Batch& batch, const Chunk& chunk, long long leg) const {
    if (leg >= legs) return chunk.end.at(0);
    return chunk.end.at(chunk.legs_each ? leg * chunk.count + slot
                                        : first_leg + leg - first_leg_of(batch, chunk.first));
  }
};

#define GP_KERNEL(name, ...) extern "C" __global__ __launch_bounds__(kBlock) void name(const Batch batch, __VA_ARGS__)
