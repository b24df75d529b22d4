// The intersector: for one track, the first crossing of any surface within a part of a step.

#include "machine/candidates.h"
#include "navigation/required.h"

// Of crossings within kApart of each other, it keeps the one of the lowest rank.
struct NearestRoot {
  int module = -1;
  Real rank = 0.0;
  Root root = {kFar};
  bool has_coincident = false;  // other surfaces are crossed within kApart of it

  GP_INLINE bool offer(int other, Real other_rank, const Root& other_root) {
    if (any((other_root.distance == kFar) | (other_root.distance > root.distance + kApart))) return false;
    const Real nearest = min(other_root.distance, root.distance);
    has_coincident = any(other_root.distance >= root.distance - kApart);
    if (!has_coincident || any(other_rank < rank)) module = other, rank = other_rank, root = other_root;
    root.distance = nearest;
    return true;
  }
};

GP_INLINE Intersection intersection_at(const Search& search, int module, const Root& root, bool has_coincident,
                                       int is_required) {
  const bool in_layer = is_required || any(root.edge_distance >= 0.0);  // a near miss meets no material
  const long long slab = in_layer ? slab_at(search, search.modules[module], root.spot) : 0;
  return {double(module), root.distance, root.edge_distance, double(slab), double(has_coincident), double(is_required)};
}

GP_INLINE Intersection intersect(const Search& search, Candidates& candidates, Query query, Real graze) {
  const SearchOptions& rules = *reinterpret_cast<const SearchOptions*>(search.rules);
  const TrackOptions& own = *reinterpret_cast<const TrackOptions*>(search.track_options.data +
                                                                   whole(query.track) * search.track_options.stride);
  const Real margin = any(rules.has_margin > 0.0) ? margin_at(own, query.path + query.length) : 0.0;
  // Beyond a corner, a point that is within the margin of both edges is further than that from the box.
  if (any(query.is_new > 0.0)) candidates.follow(query.arc, query.length, query.path, 2.0 * margin);

  NearestRoot best;
  float to = float(query.to.value);
  const auto offer = [&](int module, Real rank, const Root& root) {
    if (!best.offer(module, rank, root)) return;
    to = float(max(best.root.distance + kApart, 0.0).value), query.to = min(query.to, best.root.distance + 2.0 * kApart);
  };

  const bool has_required = any(query.required_left > 0.0);
  const RequiredList required(search, own, query.required_left, any(rules.has_target > 0.0));
  if (has_required) {
    if (any(query.after > -kFar) && required.repeats_last()) return {-1.0, 0.0, 0.0, 0.0, 0.0, 0.0};  // it has ended
    if (any((query.looks_back > 0.0) & (query.after == -kFar))) {
      const Root root = required.root_behind(query);
      if (any(root.distance < kFar)) {
        Intersection behind = intersection_at(search, required.module(), root, false, 2);
        if (required.repeats_last()) behind.slab = 0.0;
        return behind;
      }
    }
    const bool comes_last = required.is_target() && any(search.modules[required.module()].role == kTarget);
    const Real rank = comes_last ? Real(kFar) : rank_of(double(required.module()), query.sense);
    if (any(rank > query.after)) offer(required.module(), rank, required.root_ahead(query, graze));
  }

  const Real deflection = most_deflection(query);
  int tried = -1;  // a module may have several boxes
  candidates.each(search, query.arc, float(max(query.from, 0.0).value), to, [&](int module) {
    if (module == tried || module == best.module) return;
    const Module& surface = search.modules[tried = module];
    if (stays_clear(surface, query, deflection)) return;
    const Real rank = rank_of(double(module), query.sense);
    if (any(rank <= query.after) || (has_required && required.comes_soon(module))) return;
    Acceptance acceptance = {graze, select(surface.role == kSensitive, margin, 0.0), kFar};
    offer(module, rank, first_root(search, surface, query, acceptance));
  });
  if (best.module < 0) return {-1.0, 0.0, 0.0, 0.0, 0.0, 0.0};
  const bool is_required = has_required && best.module == required.module();
  return intersection_at(search, best.module, best.root, best.has_coincident, is_required);
}
