// The intersector: for each track, the first crossing of any surface within a part of a step.

#include "machine/candidates.h"
#include "navigation/required.h"

// Of crossings within kApart of each other, it keeps the one of the lowest rank.
struct NearestRoot {
  struct Crossed {
    Real module, rank, layer_map;
    Root root;
  } best = {-1.0, 0.0, 0.0, {kFar}};
  Mask has_coincident = Mask(false);  // other surfaces are crossed within kApart of it

  // Nothing further than that need be searched, so it shortens the query.
  GP_INLINE void offer(const Crossed& other, Query& query) {
    const Real distance = other.root.distance, nearest = min(distance, best.root.distance);
    const Mask counts = (distance < kFar) & (distance <= best.root.distance + kApart);
    has_coincident = select(counts, distance >= best.root.distance - kApart, has_coincident);
    assign_where(counts & (~has_coincident | (other.rank < best.rank)), best, other);
    best.root.distance = nearest, query.to = min(query.to, nearest + 2.0 * kApart);
  }
};

GP_INLINE Intersection intersect(const Search& search, Candidates& candidates, Query query, Mask wanted, Real graze) {
  const SearchOptions rules = rules_of(search);
  Real margin = 0.0;
  if (any(rules.has_margin > 0.0)) margin = margin_at(options_of(search, query.track), query.path + query.length);
  // Beyond a corner, a point that is within the margin of both edges is further than that from the box.
  candidates.follow(wanted & (query.is_new > 0.0), query.arc, query.length, query.path, 2.0 * margin);

  NearestRoot nearest;
  const Mask has_required = wanted & (query.required_left > 0.0);
  const RequiredList required(search, any(has_required) ? options_of(search, query.track) : TrackOptions{},
                              select(has_required, query.required_left, 0.0), rules.has_target > 0.0);
  Mask is_behind(false);
  if (any(has_required)) {
    const Real module = required.module();
    const Module surface = row_of<Module>(search.modules, module);
    const Mask repeats = required.repeats_last(), among_coincident = query.after > -kFar;
    wanted = wanted & ~(among_coincident & repeats);  // it has ended
    const Mask looks_back = has_required & (query.looks_back > 0.0) & ~among_coincident;
    if (any(looks_back)) {
      const Root root = required.root_behind(looks_back, surface, query);
      is_behind = root.distance < kFar, wanted = wanted & ~is_behind;
      assign_where(is_behind, nearest.best, {module, 0.0, select(repeats, 0.0, surface.layer_map), root});
    }
    const Real rank = select(required.is_target() & (surface.role == kTarget), kFar, rank_of(module, query.sense));
    const Root root = required.root_ahead(wanted & has_required & (rank > query.after), surface, query, graze);
    nearest.offer({module, rank, surface.layer_map, root}, query);
  }

  candidates.each(search, wanted, query, [&](Mask tried, Real module) {
    const Module surface = row_of<Module>(search.modules, module);
    const Real rank = rank_of(module, query.sense);
    tried = tried & (module != nearest.best.module) & (rank > query.after) & ~stays_clear(surface, query);
    if (any(tried & has_required)) tried = tried & ~required.comes_soon(tried, module, surface.placement);
    if (!any(tried)) return;
    Acceptance acceptance = {graze, select(surface.role == kSensitive, margin, 0.0), kFar};
    nearest.offer({module, rank, surface.layer_map, first_root(search, tried, surface, query, acceptance)}, query);
  });

  const NearestRoot::Crossed& best = nearest.best;
  const Mask found = best.module >= 0.0;
  if (!any(found)) return {-1.0, 0.0, 0.0, 0.0, 0.0, 0.0};
  candidates.note_crossed(found, best.module);
  const Mask is_required = any(has_required) ? has_required & (best.module == required.module()) : Mask(false);
  const Mask in_layer = is_required | (best.root.edge_distance >= 0.0);  // a near miss meets no material
  return {best.module, select(found, best.root.distance, 0.0), best.root.edge_distance,
          slab_at(search, select(in_layer, best.layer_map, 0.0), best.root.spot),
          select(nearest.has_coincident, 1.0, 0.0), select(is_behind, 2.0, select(is_required, 1.0, 0.0))};
}
