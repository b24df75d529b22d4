// Smears true crossings into hits.

#include "generated/stage.h"

// Smearing in gpuprop/backends/smearing.py, and then the results.
struct Smearing {
  const double *streams, *readouts, *parameters;
  const long long *track, *module, *row;
  const double* place;
  double *l0, *l1, *chance;
  long long parameter_count;
};

extern "C" GP_FLATTEN void smear(const Smearing* given, long long first, long long stop) {
  const Smearing all = *given;  // which no store can change
  for (; first < stop; first += kLanes) {
    // Lanes past the last hit read what it reads, and write nothing.
    long long hit[kLanes], track[kLanes], module[kLanes], local[kLanes], stored[kLanes];
    for (int k = 0; k < kLanes; ++k) {
      hit[k] = first + k < stop ? first + k : stop - 1, stored[k] = first + k < stop ? first + k : -1;
      track[k] = all.track[hit[k]], module[k] = all.module[hit[k]], local[k] = all.row[hit[k]] * all.parameter_count;
    }
    const Words<4> own = gather<4>(all.streams, track);
    const Stream stream = {own.at[0], own.at[1], own.at[2], own.at[3], gather<1>(all.place, hit).at[0]};
    const SmearedHit smeared =
        smeared_hit(stream, recast<Readout>(gather<kWordsOf<Readout>>(all.readouts, module)),
                    gather<1>(all.parameters, local).at[0], gather<1>(all.parameters + 1, local).at[0]);
    const Place at = {track, hit, module, module, stored};
    store(all.l0, at, Words<1>{smeared.l0}), store(all.l1, at, Words<1>{smeared.l1});
    store(all.chance, at, Words<1>{smeared.chance});
  }
}
