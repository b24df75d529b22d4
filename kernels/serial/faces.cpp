// The entry of a CPU's intersector. It uses no field and no material, so it serves every variant of the search.

#include "navigation/intersector.h"
#if GP_VOLUMES
#include "volumes/face_finder.h"
#endif

struct LaneMemory {
  Candidates candidates;
#if GP_VOLUMES
  VolumeStack stack;
#endif
};

extern "C" long long candidates_bytes() { return sizeof(LaneMemory); }

// Calls `answer` with the memory and the query of each wanted lane.
template <class Question, class Answer>
GP_INLINE void for_each_lane(void* memory, const double* query, double* result, int lanes, unsigned wanted,
                             const Answer& answer) {
  for (; wanted; wanted &= wanted - 1) {
    const int lane = lowest_bit(wanted);
    Words<kWordsOf<Question>> given;
    GP_UNROLL for (int i = 0; i < kWordsOf<Question>; ++i) given.at[i] = query[i * lanes + lane];
    const auto found = answer(static_cast<LaneMemory*>(memory)[lane], recast<Question>(given));
    const auto seen = recast<Words<kWordsOf<decltype(found)>>>(found);
    GP_UNROLL for (int i = 0; i < kWordsOf<decltype(found)>; ++i) result[i * lanes + lane] = seen.at[i].value;
  }
}

extern "C" Intersector intersector, face_finder;

GP_FLATTEN void intersector(void* memory, const Search& search, double graze, const double* query, double* intersection,
                            int lanes, unsigned wanted) {
  for_each_lane<Query>(memory, query, intersection, lanes, wanted,
                       [&](LaneMemory& own, const Query& each) { return intersect(search, own.candidates, each, graze); });
}

void face_finder(void* memory, const Search& search, double graze, const double* query, double* crossing, int lanes,
                 unsigned wanted) {
#if GP_VOLUMES
  for_each_lane<VolumeQuery>(memory, query, crossing, lanes, wanted, [&](LaneMemory& own, const VolumeQuery& each) {
    return first_face(search, own.stack, each, graze);
  });
#endif
}
