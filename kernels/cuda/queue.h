// The order in which a chunk's tracks are taken: the softest first, since those may curl for thousands of steps, and
// a warp that met one at the end of a launch would carry it alone. Each band of momentum has a list of slots.

constexpr int kWarp = 32;
constexpr unsigned kAllLanes = 0xffffffff;
constexpr int kBands = 16;

// Numbers the lanes that want it, in their order, from a counter that all warps share. All lanes must call it.
struct Tickets {
  int own, next;  // `own` means nothing to a lane that wanted none

  __device__ Tickets(int* counter, bool wants) {
    const unsigned wanting = __ballot_sync(kAllLanes, wants), lane = threadIdx.x % kWarp;
    int first = 0;
    if (lane == 0) first = atomicAdd(counter, __popc(wanting));
    first = __shfl_sync(kAllLanes, first, 0);
    own = first + __popc(wanting & ((1u << lane) - 1)), next = first + __popc(wanting);
  }
};

// gpuprop/backends/cuda/launcher.py fills it, and clears the counters before each chunk.
struct Queue {
  int* counters;  // the length of each band's list, and then how many tracks have been taken
  int* slots;     // [kBands][count]
  long long count;

  __device__ int* taken() const { return counters + kBands; }

  // Most tracks are stiff, so the search starts from the end. A ticket past the last track stays past it.
  __device__ int slot_for(int ticket) const {
    int first = count;
    for (int band = 0; band < kBands && ticket < count; ++band) {
      first -= counters[band];
      if (ticket >= first) return slots[band * count + (ticket - first)];
    }
    return count;
  }
};
