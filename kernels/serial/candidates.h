// The modules that a step may cross. A layer ends a step, but changes the way ahead very little. So a CPU lists the
// boxes in a corridor about the step and some way beyond, and keeps the list for as long as later steps stay within it.

#include "navigation/index.h"
#include "navigation/module.h"

class Candidates {
 public:
  // The next step, which starts once its track has gone `way`. A new track has gone no way.
  GP_INLINE void follow(const Arc& arc, Real length, Real way) {
    length_ = length, way_ = way;
    if (any(way == 0.0)) first_way_ = last_way_ = 0.0;
    const Real gone = way - first_way_;
    offset_ = float(gone.value), covered_ = min(last_way_ - way, length);
    if (!any(covered_ > 0.0)) return;
    const Spread now = spread_about(arc, covered_, origin_ + gone * slope_, slope_);
    const Vec3 below = now.low - room_.low, above = room_.high - now.high;
    const Real least = min(min(min(below.x, below.y), min(below.z, above.x)), min(above.y, above.z));
    covered_ = select(least >= 0.0, covered_, 0.0);
  }

  // As `walk`.
  template <class Consider>
  GP_INLINE void each(const Search& search, const Arc& arc, float from, const float& to, const Consider& consider) {
    for (;;) {
      if (any(covered_ > 0.0)) {
        while (next_ < count_ && listed_[next_].exit < offset_ + from) ++next_;
        for (int i = next_; i < count_ && listed_[i].entry <= offset_ + to; ++i) {
          if (listed_[i].exit >= offset_ + from) consider(listed_[i].module);
        }
        if (any((covered_ >= length_) | (covered_ > Real(to) * (1.0 + 1e-6)))) return;
      }
      // A long corridor that holds too many boxes gives way to one about the step alone.
      const Real reach = max(min(sqrt(4.0 * kMostBow / sum_abs(arc.second)), kMostSteps * length_), length_);
      if (list(search, arc, from, reach) || (any(reach > length_) && list(search, arc, from, length_))) continue;
      return walk(search.nodes, arc, length_, from, to, consider);
    }
  }

 private:
  static constexpr int kRoom = 256;
  static constexpr double kMostSteps = 8.0, kMostBow = 2.0;  // of a corridor that is longer than its step; mm

  struct Candidate {
    float entry, exit;
    int module;
  };

  struct Leaves {
    float entry[kRoom + kBranches], exit[kRoom + kBranches];
    int child[kRoom + kBranches];
  };

  static GP_INLINE void fetch_early(const void* from) {
    GP_UNROLL for (unsigned at = 0; at < sizeof(IndexNode); at += 64) __builtin_prefetch((const char*)from + at);
  }

  // Level by level, so that no node waits for the one before it. Returns whether there was room for all.
  GP_CALLED bool list(const Search& search, const Arc& arc, float from, Real reach) {
    origin_ = arc.origin, slope_ = chord_of(arc, reach), covered_ = 0.0, last_way_ = 0.0;
    const Spread own = spread_about(arc, reach, origin_, slope_);
    const Real slack = 0.01 + 0.01 * sum_abs(own.high - own.low);
    room_ = {own.low - Vec3{slack, slack, slack}, own.high + Vec3{slack, slack, slack}};
    const Ray ray(origin_, slope_, room_, reach);
    const float to = float((reach + 2.0 * kApart).value);

    int queue[kRoom + kBranches], queued = 1, count = 0;
    Leaves found;
    queue[0] = 0;
    for (int i = 0; i < queued; ++i) {
      const IndexNode& node = search.nodes[queue[i]];
      const Passage passage = pass_through(node, ray, from, to);
      const unsigned leaves = passage.met & sign_bits(*reinterpret_cast<const Ints*>(node.child));
      const unsigned inner = passage.met ^ leaves;
      copy_lanes(queue + queued, node.child, inner);
      copy_lanes(found.child + count, node.child, leaves);
      copy_lanes(found.entry + count, passage.entry, leaves);
      copy_lanes(found.exit + count, passage.exit, leaves);
      // Few nodes have more than two branches to follow, and a loop over just those would be mispredicted.
      GP_UNROLL for (int j = 0; j < 2; ++j) {
        const int child = node.child[kLaneLists.of[inner][j]];
        fetch_early(search.nodes + (child > 0 ? child : 0));
      }
      queued += __builtin_popcount(inner), count += __builtin_popcount(leaves);
      if (queued > kRoom || count > kRoom) return false;
    }
    for (int i = 0; i < count; ++i) fetch_early(search.modules + ~found.child[i]);
    keep_in_order(found, count);
    offset_ = 0.0f, covered_ = length_, first_way_ = way_, last_way_ = way_ + reach;
    return true;
  }

  // Each one's place is the number of those before it, which takes no branch. Positive floats sort as their bits do.
  GP_INLINE void keep_in_order(const Leaves& found, int count) {
    int keys[kRoom + 8];
    for (int i = 0; i < count; ++i) keys[i] = (same_bits<int>(found.entry[i]) & -kRoom) | i;
    GP_UNROLL for (int i = 0; i < 8; ++i) keys[count + i] = 0x7fffffff;
    for (int first = 0; first < count; first += 8) {
      const Ints own = *reinterpret_cast<const Ints*>(keys + first);
      Ints place = {};
      for (int j = 0; j < count; ++j) place -= keys[j] < own;
      for (int i = first; i < count && i < first + 8; ++i) {
        listed_[place[i - first]] = {same_bits<float>(keys[i] & -kRoom), found.exit[i], ~found.child[i]};
      }
    }
    count_ = count, next_ = 0;
  }

  Vec3 origin_, slope_;  // the corridor's line
  Spread room_;          // about that line
  Real first_way_, last_way_;
  Real length_, way_, covered_;  // of the step, and how much of it is within the corridor
  float offset_;                 // of the step along the corridor
  Candidate listed_[kRoom];
  int count_, next_;
};
