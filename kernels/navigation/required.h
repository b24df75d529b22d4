// The surfaces that a track must cross in turn: those of its hits, and then its target.
// gpuprop/formulae/required.py says which crossing is meant.

#include "navigation/roots.h"

class RequiredList {
 public:
  GP_INLINE RequiredList(const Search& search, const TrackOptions& options, Real left, bool has_target)
      : search_(search), left_(whole(left)), done_(whole(options.required_count) - left_),
        next_(search.required + whole(options.first_required) + done_), is_target_(has_target && left_ == 1) {}

  GP_INLINE int module() const { return int(next_->module); }
  GP_INLINE bool is_target() const { return is_target_; }

  // A target that is the last hit's surface has had its layer.
  GP_INLINE bool repeats_last() const { return is_target_ && done_ > 0 && next_[-1].module == next_->module; }

  // Such a module is crossed in its turn, and not as a passive one before that.
  GP_INLINE bool comes_soon(int module) const {
    for (int i = 0; i < left_ && i < kNearby; ++i) {
      if (next_[i].module != module) continue;
      const Placement &next = search_.modules[this->module()].placement, &later = search_.modules[module].placement;
      return any(may_overlap(next.kind, next.size, later.kind, later.size));
    }
    return false;
  }

  // The crossing of the next surface within the query.
  GP_INLINE Root root_ahead(Query query, Real graze) const {
    const Module& surface = search_.modules[module()];
    if (any(surface.placement.kind == kPath)) {
      const Real s = query.sense * surface.placement.size - query.path;
      return {select((s >= query.from) & (s <= query.to), s, kFar), kEndless};
    }
    Acceptance acceptance = {graze, window(query), next_->nearest_miss};
    query.start_tolerance = 0.0, query.from = max(query.from, -kApart);
    const Root root = first_root(search_, surface, query, acceptance);
    if (!is_target_) note_miss(acceptance.nearest_miss);  // a target may be that of many tracks
    return root;
  }

  // The crossing where the step starts, or shortly before, as where overlapping modules are met in the other order.
  GP_INLINE Root root_behind(const Query& query) const {
    for (int i = 1; i <= done_ && i <= kNearby && !is_target_; ++i) {
      if (next_[-i].module == next_->module) return {kFar};  // that crossing has its row
    }
    const Module& surface = search_.modules[module()];
    const Target target = constraint_of(surface);
    const Vec3 &position = query.arc.origin, &heading = query.arc.first, &curvature = query.start_curvature;
    const Profile f = target_profile(target, {position, heading, curvature, zero_vector()}, query.sense * query.path);
    const WayBack back = way_back(target.kind, f.value, f.first, f.second, sqrt(dot(curvature, curvature)),
                                  start_tolerance(position), Mask(!is_target_));
    if (!any(back.exists)) return {kFar};
    const Real s = min(back.distance, 0.0);
    const Spot spot = spot_on(surface, position + s * (heading + (0.5 * s) * curvature),
                              query.sense * (heading + s * curvature));
    const Real depth = edge_distance(search_, surface, spot);
    if (any(depth >= -window(query))) return {s, depth, spot};
    note_miss(-depth);
    return {kFar};
  }

 private:
  GP_INLINE Real window(const Query& query) const {
    return max(next_->window, min(usual_window(query.path), 0.5 * next_->nearest_miss));
  }

  GP_INLINE void note_miss(Real miss) const {
    if (any(miss < 0.5 * next_->nearest_miss)) next_->nearest_miss = miss.value;
  }

  const Search& search_;
  long long left_, done_;
  RequiredSurface* next_;
  bool is_target_;
};
