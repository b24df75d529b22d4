// What a search is given, and what passes between its two halves.
//
// The finder steps the tracks and takes them through layers, and a CPU does that in SIMD lanes. The intersector looks along
// one step for the next crossing, which branches too much to share a register.

#include "generated/batch.h"
#include "generated/formulae.h"
#include "numbers/words.h"

struct IndexNode;

// gpuprop/backends/codegen/search_layout.py fills it. The tables hold the records as the intersector sees them.
struct Search {
  const Module* modules;
  const Bound* bounds;
  const LayerMap* layer_maps;
  const Real* edges;
  const IndexNode* nodes;
  const double* bending_power;
  Table start_module;
  double rules[kWordsOf<SearchOptions>];
};

// Where the intersector is to look.
struct Query {
  Arc arc;
  Vec3 start_curvature, end_curvature;
  Real sense, length;
  Real path;       // that the track has gone before this step
  Real start_tolerance;  // a surface that the track started this near is not crossed there
  Real from, to;  // along the step
  Real after;     // among coincident surfaces, the module that was crossed last; else -1
  Real is_new;    // 1 at the first look along this step
};

// The first crossing there.
struct Intersection {
  Real module;  // -1 for none
  Real distance, edge_distance, slab;
  Real has_coincident;  // 1 if other surfaces are crossed within kApart of it
};

// How a CPU's finder calls its intersector, which is compiled apart with one value in a Real. The Query and the Intersection
// have `lanes` values in each, of which `wanted` has a bit for those that count.
typedef void Intersector(void* candidates_by_lane, const Search& search, double graze, const double* query, double* intersection,
                      int lanes, unsigned wanted);
