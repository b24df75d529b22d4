// Says where each track's legs and rows start among all. A thread takes one group of tracks.

#include "cuda/log.h"

// `counted` points to the first track's numbers of legs and of rows, and `stride` leads to the next track's.
extern "C" __global__ void number(const Log log, const Found found, const double* counted, long long stride,
                                  long long tracks) {
  const long long own = (long long)blockIdx.x * blockDim.x + threadIdx.x, first = own * log.group;
  if (first >= tracks) return;
  long long leg = 0, row = 0;
  for (long long before = 0; before < own; ++before) {
    leg += *log.legs_of_group(before), row += *log.rows_of_group(before);
  }
  if (own == 0) found.first_leg[0] = found.first_row[0] = 0;
  for (long long track = first; track < first + log.group && track < tracks; ++track) {
    found.first_leg[track + 1] = leg += (long long)counted[track * stride];
    found.first_row[track + 1] = row += (long long)counted[track * stride + 1];
  }
}
