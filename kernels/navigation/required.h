// The surfaces that a track must cross in turn: those of its hits, and then its target.
// gpuprop/formulae/required.py says which crossing is meant.

#include "navigation/roots.h"

class RequiredList {
 public:
  // Tracks that have none `left` must not be asked about.
  GP_INLINE RequiredList(const Search& search, const TrackOptions& options, Real left, Mask has_target)
      : search_(search), left_(left), done_(options.required_count - left),
        next_(select(left > 0.0, options.first_required + done_, 0.0)), is_target_(has_target & (left == 1.0)) {}

  GP_INLINE Real module() const { return number(next_, kModule); }
  GP_INLINE Mask is_target() const { return is_target_; }

  // A target that is the last hit's surface has had its layer.
  GP_INLINE Mask repeats_last() const {
    const Mask follows_hit = is_target_ & (done_ > 0.0);
    return any(follows_hit) ? is_listed(follows_hit, -1.0, module()) : Mask(false);
  }

  // Such a module is crossed in its turn, and not as a passive one before that.
  GP_INLINE Mask comes_soon(Mask wanted, Real other, const Placement& later) const {
    Mask listed(false);
    GP_ROLLED for (int i = 0; i < kNearby && any(wanted = wanted & (left_ > double(i))); ++i) {
      listed = listed | is_listed(wanted, double(i), other);
    }
    if (!any(listed)) return listed;
    const Placement next = row_of<Module>(search_.modules, module()).placement;
    return listed & may_overlap(next.kind, next.size, later.kind, later.size);
  }

  // The crossing of the next surface within the query.
  GP_INLINE Root root_ahead(Mask wanted, const Module& surface, Query query, Real graze) const {
    const Mask is_path = surface.placement.kind == kPath;
    const Real s = query.sense * surface.placement.size - query.path;
    Root root = {select(wanted & is_path & (s >= query.from) & (s <= query.to), s, kFar), kEndless};
    query.start_tolerance = 0.0, query.from = max(query.from, -kApart);
    wanted = wanted & ~is_path & ~stays_clear(surface, query);
    if (!any(wanted)) return root;
    Acceptance acceptance = {graze, window(query), number(next_, kNearestMiss)};
    assign_where(wanted, root, first_root(search_, wanted, surface, query, acceptance));
    note_miss(wanted & ~is_target_, acceptance.nearest_miss);  // a target may be that of many tracks
    return root;
  }

  // The crossing where the step starts, or shortly before, as where overlapping modules are met in the other order.
  GP_INLINE Root root_behind(Mask wanted, const Module& surface, const Query& query) const {
    const Target target = constraint_of(surface);
    const Vec3 &position = query.arc.origin, &heading = query.arc.first, &curvature = query.start_curvature;
    const Profile f = target_profile(target, {position, heading, curvature, zero_vector()}, query.sense * query.path);
    const WayBack back = way_back(target.kind, f.value, f.first, f.second, sqrt(dot(curvature, curvature)),
                                  start_tolerance(position), ~is_target_);
    wanted = wanted & back.exists;
    GP_ROLLED for (int i = 1; i <= kNearby && any(wanted); ++i) {
      const Mask has_its_row = is_listed(wanted & ~is_target_ & (done_ >= double(i)), double(-i), module());
      wanted = wanted & ~has_its_row;
    }
    if (!any(wanted)) return {kFar};
    const Real s = min(back.distance, 0.0);
    const Spot spot = spot_on(surface, position + s * (heading + (0.5 * s) * curvature),
                              query.sense * (heading + s * curvature));
    const Real depth = edge_distance(search_, wanted, surface, spot);
    const Mask counts = wanted & (depth >= -window(query));
    note_miss(wanted & ~counts, -depth);
    return {select(counts, s, kFar), depth, spot};
  }

 private:
  enum Member { kModule, kWindow, kNearestMiss, kMembers };  // of a RequiredSurface

  GP_INLINE double* numbers(Member member) const { return reinterpret_cast<double*>(search_.required) + member; }
  GP_INLINE Real number(Real row, Member member) const { return row_of<Real>(numbers(member), double(kMembers) * row); }

  // Whether the surface so many places after the next is this module.
  GP_INLINE Mask is_listed(Mask wanted, Real places, Real module) const {
    return wanted & (number(select(wanted, next_ + places, next_), kModule) == module);
  }

  GP_INLINE Real window(const Query& query) const {
    return max(number(next_, kWindow), min(usual_window(query.path), 0.5 * number(next_, kNearestMiss)));
  }

  GP_INLINE void note_miss(Mask wanted, Real miss) const {
    store_where(wanted & (miss < 0.5 * number(next_, kNearestMiss)), numbers(kNearestMiss), double(kMembers) * next_,
                miss);
  }

  const Search& search_;
  Real left_, done_, next_;  // the last is a row of the table
  Mask is_target_;
};
