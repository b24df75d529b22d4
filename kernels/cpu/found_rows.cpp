// Turns the states that a search has kept into rows.

#include "generated/stage.h"

constexpr int kRowsAtOnce = 256;

extern "C" GP_FLATTEN void found_rows(const Batch* given, const double* modules, const double* states,
                                      const long long* track_of, const long long* surface_of, long long first,
                                      long long stop) {
  const Batch batch = *given;  // which no store can change
  for (; first < stop; first += kRowsAtOnce) {
    // Lanes past the last row read what it reads, and write nothing.
    constexpr int kListed = kRowsAtOnce + kAhead;
    long long track[kListed], state[kListed], surface[kListed], row[kListed];
    for (int i = 0; i < kListed; ++i) {
      state[i] = first + i < stop ? first + i : stop - 1, row[i] = first + i < stop ? first + i : -1;
      track[i] = track_of[state[i]], surface[i] = surface_of[state[i]];
    }
    const Place rows = {track, state, surface, surface, row};
    for (int i = 0; i < kRowsAtOnce && first + i < stop; i += kLanes) found_row(batch, rows.from(i), modules, states);
  }
}
