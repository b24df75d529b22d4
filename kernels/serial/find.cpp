// The entry of a CPU's intersector. It uses no field and no material, so it serves every variant of the search.

#include "navigation/intersector.h"

extern "C" long long candidates_bytes() { return sizeof(Candidates); }

extern "C" Intersector intersector;

GP_FLATTEN void intersector(void* candidates_by_lane, const Search& search, double graze, const double* query,
                            double* intersection, int lanes, unsigned wanted) {
  for (; wanted; wanted &= wanted - 1) {
    const int lane = lowest_bit(wanted);
    Words<kWordsOf<Query>> given;
    GP_UNROLL for (int i = 0; i < kWordsOf<Query>; ++i) given.at[i] = query[i * lanes + lane];
    const Query own = recast<Query>(given);
    Candidates& candidates = static_cast<Candidates*>(candidates_by_lane)[lane];
    const auto seen = recast<Words<kWordsOf<Intersection>>>(intersect(search, candidates, own, graze));
    GP_UNROLL for (int i = 0; i < kWordsOf<Intersection>; ++i) intersection[i * lanes + lane] = seen.at[i].value;
  }
}
