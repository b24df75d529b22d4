// The entry of a CPU's search for faces. It uses no field and no material, so it serves every variant of the search.

#include "volumes/face_finder.h"

extern "C" long long memory_bytes() { return sizeof(VolumeStack); }  // for each lane

extern "C" FaceFinder face_finder;

void face_finder(void* memory, const Search& search, double graze, const double* query, double* crossing, int lanes,
                 unsigned wanted) {
  for (; wanted; wanted &= wanted - 1) {
    const int lane = lowest_bit(wanted);
    Words<kWordsOf<VolumeQuery>> given;
    GP_UNROLL for (int i = 0; i < kWordsOf<VolumeQuery>; ++i) given.at[i] = query[i * lanes + lane];
    const auto found = recast<Words<kWordsOf<FaceCrossing>>>(
        first_face(search, static_cast<VolumeStack*>(memory)[lane], recast<VolumeQuery>(given), graze));
    GP_UNROLL for (int i = 0; i < kWordsOf<FaceCrossing>; ++i) crossing[i * lanes + lane] = found.at[i].value;
  }
}
