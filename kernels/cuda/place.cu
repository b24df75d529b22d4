// Sorts the log by track. A thread takes one entry.

#include "cuda/log.h"

extern "C" __global__ void place(const Log log, const Found found) {
  const long long at = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  if (at >= *log.logged()) return;
  const LoggedLeg& entry = log.entry(at);
  if (at >= log.first_entry[(long long)entry.track]) place_leg(entry, found);
}
