// The intersector: for one track, the first crossing of any surface within a part of a step.

#include "machine/candidates.h"
#include "navigation/roots.h"

struct NearestRoot {
  int module;  // -1 for none
  Root root;
  bool has_coincident;  // other surfaces are crossed within kApart of it
};

// Of crossings within kApart of each other, it takes the module that comes first: in the detector's order going
// forward, and in the reverse going backward. Those up to `after` in that order are left out.
GP_INLINE NearestRoot nearest_root(const Search& search, Candidates& candidates, Query query, Real graze) {
  const int after = int(query.after.value), order = int(query.sense.value);
  NearestRoot best = {-1, {kFar}, false};
  float to = float(query.to.value);
  int tried = -1;  // a module may have several boxes
  candidates.each(search, query.arc, float(max(query.from, 0.0).value), to, [&](int module) {
    if ((after >= 0 && order * module <= order * after) || module == best.module || module == tried) return;
    const Root root = first_root(search, search.modules[tried = module], query, graze);
    if (any((root.distance == kFar) | (root.distance > best.root.distance + kApart))) return;
    const Real nearest = min(root.distance, best.root.distance);
    best.has_coincident = any(root.distance >= best.root.distance - kApart);
    if (!best.has_coincident || order * module < order * best.module) best.module = module, best.root = root;
    best.root.distance = nearest;
    to = float((nearest + kApart).value), query.to = min(query.to, nearest + 2.0 * kApart);
  });
  return best;
}

GP_INLINE Intersection intersect(const Search& search, Candidates& candidates, const Query& query, Real graze) {
  const NearestRoot hit = nearest_root(search, candidates, query, graze);
  if (hit.module < 0) return {-1.0, 0.0, 0.0, 0.0, 0.0};
  const long long slab = slab_at(search, search.modules[hit.module], hit.root.spot);
  return {double(hit.module), hit.root.distance, hit.root.edge_distance, double(slab), double(hit.has_coincident)};
}
