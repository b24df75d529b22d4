// Turns the states that a search has kept into rows. A thread takes one.

#include "generated/stage.h"

extern "C" __global__ __launch_bounds__(kBlock) void found_rows(const Batch batch, const double* modules,
                                                                const double* states, const long long* track_of,
                                                                const long long* surface_of, long long count) {
  // The block stores rows together, so a thread past the last row reads what that reads.
  const long long own = (long long)blockIdx.x * kBlock + threadIdx.x, row = own < count ? own : count - 1;
  found_row(batch, {track_of[row], row, surface_of[row], 0, own < count ? own : -1}, modules, states);
}
