// The modules that a step may cross. A layer ends a step, but hardly changes the trajectory. So a CPU lists the boxes
// in a corridor about the step and its continuation, and keeps the list for as long as later steps stay within it.

#include "navigation/roots.h"
#include "cpu/box_list.h"

class Candidates {
 public:
  // Takes the next step of the tracks that have a new one. A path length of zero marks a new track.
  // Boxes count if they are within `padding` of it.
  GP_INLINE void follow(Mask is_new, const Arc& arc, Real length, Real path, Real padding) {
    if (!any(is_new)) return;
    last_path_ = select(is_new & ((path == 0.0) | (padding > padding_)), 0.0, last_path_);
    crossed_ = select(is_new & (path == 0.0), -1.0, crossed_), padding_ = select(is_new, padding, padding_);
    const Real covered = min(last_path_ - path, length);
    const Deviation now = deviation_from(arc, covered, corridor_.origin + (path - first_path_) * corridor_.slope,
                                         corridor_.slope);
    const Vec3 below = now.low - corridor_.spread.low, above = corridor_.spread.high - now.high;
    const Real least = min(min(min(below.x, below.y), min(below.z, above.x)), min(above.y, above.z));
    covered_ = select(is_new, select((covered > 0.0) & (least >= 0.0), covered, -1.0), covered_);
  }

  GP_INLINE void note_crossed(Mask found, Real module) { crossed_ = select(found, module, crossed_); }

  // Calls `consider` with one module for each of some tracks, until none has another whose box is within its query.
  // It may shorten the queries.
  template <class Consider>
  GP_INLINE void each(const Search& search, Mask wanted, const Query& query, const Consider& consider) {
    const auto is_within = [&](Real entry) {
      return entry <= (query.path - first_path_ + max(query.to, 0.0)) * kAbove;
    };
    const Mask listed = wanted & (covered_ >= 0.0) & is_within(first_entry_);
    passed_ = -1.0, entry_ = kFar, from_ = (query.path - first_path_) + max(query.from, 0.0);
    if (any(wanted & (crossed_ >= 0.0))) {  // a step usually starts in that module's box
      passed_ = select(stays_clear(row_of<Module>(search.modules, max(crossed_, 0.0)), query), crossed_, -1.0);
    }
    for (unsigned left = lane_bits(listed); left; left &= left - 1) begin(search, lowest_bit(left));
    for (;;) {
      const Real to = max(query.to, 0.0) * kAbove;
      const Mask has_box = wanted & is_within(entry_);
      const Mask uncovered = wanted & ~has_box & (covered_ < query.length) & (covered_ <= to);
      if (any(uncovered)) {
        list(search, uncovered, query);
        continue;
      }
      if (!any(has_box)) return;
      const Real module = select(has_box, module_, 0.0);
      to_ = to;
      for (unsigned left = lane_bits(has_box); left; left &= left - 1) advance(search, lowest_bit(left));
      consider(has_box, module);
    }
  }

 private:
  static constexpr double kMostSteps = 8.0, kMostBow = 2.0;  // of a corridor that is longer than its step; mm
  static constexpr double kUsualKick = 2.5e-4;               // radians, that a layer gives a simulated track
  static constexpr double kAbove = 1.0 + 1e-6;               // the rounding of float32

  struct Corridor {
    Vec3 origin, slope;  // of its line
    Deviation spread;    // about that
  };

  struct OneTrack {
    bool walks;  // through the tree, since its step meets too many boxes for a list
    BoxList boxes;
    Ray ray;
    Walk walk;
  };

  GP_INLINE void begin(const Search& search, int lane) {
    OneTrack& own = tracks_[lane];
    if (own.walks) {
      first_entry_.set_lane(lane, 0.0), to_.set_lane(lane, kFar);
      own.walk.begin();
      return walk_on(search, lane);
    }
    own.boxes.begin(from_.lane(lane), passed_.lane(lane));
    first_entry_.set_lane(lane, own.boxes.first_entry());
    take_box(search, lane);
  }

  GP_INLINE void advance(const Search& search, int lane) {
    if (tracks_[lane].walks) return walk_on(search, lane);
    tracks_[lane].boxes.advance(from_.lane(lane), passed_.lane(lane));
    take_box(search, lane);
  }

  GP_INLINE void take_box(const Search& search, int lane) {
    const BoxList& boxes = tracks_[lane].boxes;
    module_.set_lane(lane, boxes.module()), entry_.set_lane(lane, boxes.entry());
    fetch_early<double[kWordsOf<Module>]>(search.modules, boxes.module());
  }

  GP_CALLED void walk_on(const Search& search, int lane) {
    OneTrack& own = tracks_[lane];
    const int module = own.walk.next(search.nodes, own.ray, from_.lane(lane), to_.lane(lane));
    module_.set_lane(lane, module), entry_.set_lane(lane, module < 0 ? __builtin_inf() : 0.0);
  }

  // A long corridor that holds too many boxes is replaced by one about the step alone.
  GP_CALLED void list(const Search& search, Mask wanted, const Query& query) {
    const Arc& arc = query.arc;
    first_path_ = select(wanted, query.path, first_path_), covered_ = select(wanted, query.length, covered_);
    from_ = select(wanted, max(query.from, 0.0), from_);
    Real reach = max(min(sqrt(4.0 * kMostBow / sum_abs(arc.second)), kMostSteps * query.length), query.length);
    for (unsigned unlisted = lane_bits(wanted); unlisted; reach = query.length) {
      const Vec3 slope = chord_of(arc, reach);
      const Deviation own = deviation_from(arc, reach, arc.origin, slope);
      const Deviation spread = widened(own, 0.01 + 0.01 * sum_abs(own.high - own.low) + kUsualKick * reach);
      assign_where(mask_of(unlisted), corridor_, {arc.origin, slope, spread});
      for (unsigned left = unlisted; left; left &= left - 1) {
        const int lane = lowest_bit(left);
        OneTrack& track = tracks_[lane];
        track.ray = Ray(arc.origin, slope, widened(spread, padding_), reach, lane);
        track.walks = !track.boxes.fill(search, track.ray, from_.lane(lane), along_ray(reach + 2.0 * kApart, lane));
        if (track.walks && reach.lane(lane) > query.length.lane(lane)) continue;
        last_path_.set_lane(lane, track.walks ? 0.0 : (query.path + reach).lane(lane));
        begin(search, lane);
        unlisted ^= 1u << lane;
      }
    }
  }

  Corridor corridor_;
  Real first_path_, last_path_, padding_;  // of the corridor
  Real covered_;                           // how much of the step is within the corridor, or -1
  Real crossed_, passed_;                  // the module that was crossed last, and that if the query cannot cross it
  Real from_, to_;                         // the query, along the corridor
  Real first_entry_;                       // of the boxes that the track has not left
  Real module_, entry_;                    // of the next box
  OneTrack tracks_[kLanes];
};
