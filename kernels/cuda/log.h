// One log takes the legs of all tracks. gpuprop/backends/cuda/finder.py fills this, and clears the counters.

#include "navigation/log.h"

struct Log {
  double* entries;
  long long width;             // of an entry, with room for a state if those are kept
  long long capacity;          // entries beyond it are counted, but not written
  unsigned long long* counts;  // the entries, and then the legs and the rows of each group of tracks
  long long group;             // tracks
  long long* first_entry;      // of each track; any before it are from an earlier search of that track

  __device__ LoggedLeg& entry(long long at) const { return *reinterpret_cast<LoggedLeg*>(entries + at * width); }
  __device__ unsigned long long* logged() const { return counts; }
  __device__ unsigned long long* legs_of_group(long long number) const { return counts + 1 + 2 * number; }
  __device__ unsigned long long* rows_of_group(long long number) const { return counts + 2 + 2 * number; }
};
