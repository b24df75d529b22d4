// What a search is given, and what passes between its two halves.
//
// LegSearch steps the tracks and takes them through layers, which a CPU does in SIMD lanes. The intersector finds the
// next crossing within one step. It branches too much for SIMD.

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

// The part of a step in which the intersector seeks a crossing.
struct Query {
  Arc arc;
  Vec3 start_curvature, end_curvature;
  Real sense, length;
  Real path;             // the track's path length before this step, unsigned
  Real start_tolerance;  // a surface that the track started this near is not crossed there
  Real from, to;         // along the step
  Real after;            // among coincident surfaces, the module that was crossed last; else -1
  Real is_new;           // 1 in the first query of this step
};

// The first crossing there.
struct Intersection {
  Real module;  // -1 for none
  Real distance, edge_distance, slab;
  Real has_coincident;  // 1 if other surfaces are crossed within kApart of it
};

// On a CPU the intersector is compiled apart, with one value in a Real. Each field of the Query and the Intersection
// holds `lanes` values, and `wanted` has a bit for each lane in use.
typedef void Intersector(void* candidates_by_lane, const Search& search, double graze, const double* query,
                         double* intersection, int lanes, unsigned wanted);
