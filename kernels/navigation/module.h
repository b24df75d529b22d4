// A detector's tables, and what they say of a point on one of its surfaces.

#include "navigation/ray.h"
#include "navigation/search.h"

GP_INLINE long long whole(Real number) { return (long long)number.value; }

// How far the point lies within the patch that holds it best, or a negative number.
GP_INLINE Real edge_distance(const Search& search, const Module& module, const Spot& spot) {
  const Bound *bound = search.bounds + whole(module.first_bound), *stop = bound + whole(module.bound_count);
  Real best = -kEndless, depth = kEndless;
  GP_ROLLED for (; bound < stop; ++bound) {
    if (any(bound->opens_patch > 0.0)) best = max(best, depth), depth = kEndless;
    depth = min(depth, depth_within(*bound, spot));
  }
  return max(best, depth);
}

GP_INLINE long long bin_of(const Search& search, const Binning& binning, const Spot& spot) {
  if (any(binning.bins == 1.0)) return 0;
  const Real value = binned_value(binning, spot);
  if (any(binning.first_edge < 0.0)) return whole(even_bin(binning, value));
  const Real* edges = search.edges + whole(binning.first_edge);
  long long low = 0;
  for (long long high = whole(binning.bins); high - low > 1;) {
    const long long middle = (low + high) / 2;
    (any(value >= edges[middle]) ? low : high) = middle;
  }
  return low;
}

GP_INLINE long long slab_at(const Search& search, const Module& module, const Spot& spot) {
  const LayerMap& map = search.layer_maps[whole(module.layer_map)];
  const long long first = bin_of(search, map.first, spot), second = bin_of(search, map.second, spot);
  return whole(map.first_slab) + first * whole(map.second.bins) + second;
}
