// Puts each of a chunk's tracks on the list of its band of momentum.

#include "cuda/queue.h"

// Band 0 is above 1 GeV. Below that there are four to an octave, from a float's exponent and next two bits.
__device__ int band_of(double qop) {
  const int band = ((__float_as_int(float(qop)) & 0x7fffffff) >> 21) - (__float_as_int(1.0f) >> 21) + 1;
  return min(max(band, 0), kBands - 1);
}

extern "C" __global__ void enqueue(const Queue queue, const double* qop, long long stride) {
  const int slot = blockIdx.x * blockDim.x + threadIdx.x;
  const int own = slot < queue.count ? band_of(qop[slot * stride]) : -1;
#pragma unroll 1
  for (int band = 0; band < kBands; ++band) {
    if (!__ballot_sync(kAllLanes, own == band)) continue;
    const Tickets tickets(queue.counters + band, own == band);
    if (own == band) queue.slots[band * queue.count + tickets.own] = slot;
  }
}
