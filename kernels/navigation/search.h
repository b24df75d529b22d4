// What a search is given, and what passes between its two halves.
//
// LegSearch steps the tracks and takes them through layers. The intersector finds the next crossing within one step.

#include "generated/batch.h"
#include "generated/formulae.h"
#include "numbers/words.h"

struct IndexNode;
struct SolidTest;
struct Daughter;

// Required in gpuprop/formulae/required.py, which says how its crossing is chosen.
struct RequiredSurface {
  double module, window, nearest_miss;

  // Returns whether the track should be searched again, since it has crossed the surface outside the window.
  GP_INLINE bool widen_window() {
    if (!(nearest_miss < kEndless) || window > nearest_miss) return false;
    window = 1.001 * nearest_miss + 1e-3;
    return true;
  }
};

// gpuprop/backends/codegen/search_layout.py fills it. Its tables hold one double for each Real of a record.
struct Search {
  const Module* modules;
  const Bound* bounds;
  const LayerMap* layer_maps;
  const Real* edges;
  const IndexNode* nodes;
  const SolidTest* tests;
  const Logical* logicals;
  const Daughter* daughters;
  const IndexNode* volume_nodes;
  const double* bending_power;
  const double* hard_losses;
  RequiredSurface* required;
  Table track_options;
  double rules[kWordsOf<SearchOptions>];
};

// The part of a step in which the intersector seeks a crossing.
struct Query {
  // It only refers to the step, since a GPU has no registers for a copy.
  const Arc& arc;
  const Vec3 &start_curvature, &end_curvature;
  const Real &sense, &length;
  Real path;             // the track's path length before this step, unsigned
  Real start_tolerance;  // a surface that the track started this near is not crossed there
  Real from, to;         // along the step
  Real after;            // among coincident surfaces, the rank of the one that was crossed last; else -kFar
  Real is_new;           // 1 in the first query of this step
  Real track;            // its row of the track options
  Real required_left;    // how many of its required surfaces it has yet to cross
  Real looks_back;       // 1 if the next of those may be where the step starts, or behind that
};

// The first crossing there.
struct Intersection {
  Real module;  // -1 for none
  Real distance, edge_distance, slab;
  Real has_coincident;  // 1 if other surfaces are crossed within kApart of it
  Real is_required;     // 1 for the next required surface, and 2 if the track has passed that
};

// A step, for the search of the face by which it leaves its volume.
struct VolumeQuery {
  Arc arc;
  Real length;
  Real number;  // of the placement that the track is taken to be in, or -1 for a new track
};

struct LayerCrossed {
  Real x_over_x0, energy_lost;
};

// Coincident surfaces are crossed by rank: in the detector's order going forward, and in the reverse going backward.
GP_INLINE Real rank_of(Real module, Real sense) { return module * sense; }

// On a CPU these two are compiled apart. `memory` starts as zeros.
typedef void Intersector(void* memory, const Search& search, double graze, const Query& query, const Mask& wanted,
                         Intersection& intersection);

// Solids branch too much for SIMD, so this has one value in a Real. Each field of its VolumeQuery and its FaceCrossing
// holds `lanes` values, and `wanted` has a bit for each lane in use.
typedef void FaceFinder(void* memory, const Search& search, double graze, const double* query, double* crossing,
                        int lanes, unsigned wanted);
