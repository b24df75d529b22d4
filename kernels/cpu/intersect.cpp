// The entry of a CPU's intersector. It uses no field and no material, so it serves every variant of the search.

#include "cpu/search_lanes.h"
#include "navigation/intersector.h"

extern "C" long long memory_bytes() { return sizeof(Candidates); }

extern "C" Intersector intersector;

GP_FLATTEN void intersector(void* memory, const Search& search, double graze, const Query& query, const Mask& wanted,
                            Intersection& intersection) {
  intersection = intersect(search, *static_cast<Candidates*>(memory), query, wanted, graze);
}
