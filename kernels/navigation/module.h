// What a detector's tables say of a point on one of its surfaces.

#include "navigation/tables.h"

// How far the point lies within the patch that holds it best, or a negative number.
GP_INLINE Real edge_distance(const Search& search, Mask wanted, const Module& module, const Spot& spot) {
  Real best = -kEndless, depth = kEndless;
  GP_ROLLED for (Real i = 0.0; any(wanted = wanted & (i < module.bound_count)); i = i + 1.0) {
    Bound bound = row_of<Bound>(search.bounds, select(wanted, module.first_bound + i, 0.0));
    bound.limit = select(wanted, bound.limit, 0.0);  // the cheapest kind
    const Mask opens_patch = wanted & (bound.opens_patch > 0.0);
    best = select(opens_patch, max(best, depth), best), depth = select(opens_patch, kEndless, depth);
    depth = select(wanted, min(depth, depth_within(bound, spot)), depth);
  }
  return max(best, depth);
}

GP_INLINE Real bin_of(const Search& search, const Binning& binning, const Spot& spot) {
  const Mask is_binned = binning.bins > 1.0;
  if (!any(is_binned)) return 0.0;
  const Real value = binned_value(binning, spot);
  const Mask is_even = binning.first_edge < 0.0;
  Real low = 0.0, high = binning.bins;
  GP_ROLLED for (Mask open = ~is_even; any(open = open & (high - low > 1.0));) {
    const Real middle = floor(0.5 * (low + high));
    const Mask above = value >= row_of<Real>(search.edges, select(open, binning.first_edge + middle, 0.0));
    low = select(open & above, middle, low), high = select(open & ~above, middle, high);
  }
  return select(is_binned & is_even, even_bin(binning, value), low);
}

GP_INLINE Real slab_at(const Search& search, Real layer_map, const Spot& spot) {
  const LayerMap map = row_of<LayerMap>(search.layer_maps, layer_map);
  return map.first_slab + bin_of(search, map.first, spot) * map.second.bins + bin_of(search, map.second, spot);
}
