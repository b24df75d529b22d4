// The scout: the first crossing of any surface within a stretch of one track.

#include "machine/lookout.h"
#include "navigation/roots.h"

struct Hit {
  int module;  // -1 for none
  Root root;
  bool crowded;  // other surfaces are crossed within kApart of it
};

// Of crossings within kApart of each other, it takes the module that comes first: in the detector's order going
// forward, and in the reverse going backward. Those up to `after` in that order are left out.
GP_INLINE Hit first_hit(const Search& search, Lookout& lookout, Outlook stretch, Real graze) {
  const int after = int(stretch.after.value), order = int(stretch.sense.value);
  Hit best = {-1, {kFar}, false};
  float to = float(stretch.to.value);
  int tried = -1;  // a module may have several boxes
  lookout.each(search, stretch.arc, float(max(stretch.from, 0.0).value), to, [&](int module) {
    if ((after >= 0 && order * module <= order * after) || module == best.module || module == tried) return;
    const Root root = first_root(search, search.modules[tried = module], stretch, graze);
    if (any((root.distance == kFar) | (root.distance > best.root.distance + kApart))) return;
    const Real nearest = min(root.distance, best.root.distance);
    best.crowded = any(root.distance >= best.root.distance - kApart);
    if (!best.crowded || order * module < order * best.module) best.module = module, best.root = root;
    best.root.distance = nearest;
    to = float((nearest + kApart).value), stretch.to = min(stretch.to, nearest + 2.0 * kApart);
  });
  return best;
}

GP_INLINE Sighting sight(const Search& search, Lookout& lookout, const Outlook& outlook, Real graze) {
  const Hit hit = first_hit(search, lookout, outlook, graze);
  if (hit.module < 0) return {-1.0, 0.0, 0.0, 0.0, 0.0};
  const long long slab = slab_at(search, search.modules[hit.module], hit.root.spot);
  return {double(hit.module), hit.root.distance, hit.root.edge_distance, double(slab), double(hit.crowded)};
}
