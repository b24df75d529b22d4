// The entry of a CPU's scout. It knows nothing of fields and materials, and so serves every variant of the finder.

#include "navigation/hit.h"

extern "C" long long lookout_bytes() { return sizeof(Lookout); }

extern "C" Scouting scout;

GP_FLATTEN void scout(void* lookouts, const Search& search, double graze, const double* outlook,
                                    double* sighting, int lanes, unsigned wanted) {
  for (; wanted; wanted &= wanted - 1) {
    const int lane = lowest_bit(wanted);
    Words<kWordsOf<Outlook>> given;
    GP_UNROLL for (int i = 0; i < kWordsOf<Outlook>; ++i) given.at[i] = outlook[i * lanes + lane];
    const Outlook own = recast<Outlook>(given);
    Lookout& lookout = static_cast<Lookout*>(lookouts)[lane];
    if (any(own.is_new > 0.0)) lookout.follow(own.arc, own.length, own.way);
    const auto seen = recast<Words<kWordsOf<Sighting>>>(sight(search, lookout, own, graze));
    GP_UNROLL for (int i = 0; i < kWordsOf<Sighting>; ++i) sighting[i * lanes + lane] = seen.at[i].value;
  }
}
