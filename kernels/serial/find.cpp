// The CPU entry of the search.

#include "navigation/finder.h"

// Finds the legs of one track after another, for as long as they fit. Returns the first track whose legs did not.
extern "C" __attribute__((flatten)) long long find(long long first, long long stop, const Batch* batch,
                                                   const Search* search, const float* map, const Options* options,
                                                   FoundLeg* legs, long long room, TrackEnd* ends) {
  const World world = {{map, options->stride[0], options->stride[1]}, batch->materials, *options};
  for (; first < stop; ++first) {
    Trail trail;
    ends[first] = Finder(*batch, *search, world, trail, legs, room).run(first);
    const long long used = whole(ends[first].legs);
    if (used > room) break;
    legs += used, room -= used;
  }
  return first;
}
