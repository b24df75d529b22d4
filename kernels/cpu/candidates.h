// The modules that a step may cross. A layer ends a step, but hardly changes the trajectory. So a CPU lists the boxes
// in a corridor about the step and its continuation, and keeps the list for as long as later steps stay within it.

#include "navigation/index.h"
#include "navigation/module.h"

class Candidates {
 public:
  // Takes the next step, which starts at this path length. A path length of zero marks a new track.
  // Boxes count if they are within `padding` of it.
  GP_INLINE void follow(const Arc& arc, Real length, Real path, Real padding) {
    if (any((path == 0.0) | (padding > padding_))) first_path_ = last_path_ = 0.0;
    length_ = length, path_ = path, padding_ = padding;
    const Real gone = path - first_path_;
    offset_ = float(gone.value), covered_ = min(last_path_ - path, length);
    if (!any(covered_ > 0.0)) return;
    const Deviation now = deviation_from(arc, covered_, origin_ + gone * slope_, slope_);
    const Vec3 below = now.low - corridor_.low, above = corridor_.high - now.high;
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
      // A long corridor that holds too many boxes is replaced by one about the step alone.
      const Real reach = max(min(sqrt(4.0 * kMostBow / sum_abs(arc.second)), kMostSteps * length_), length_);
      if (list(search, arc, from, reach) || (any(reach > length_) && list(search, arc, from, length_))) continue;
      return walk(search.nodes, arc, length_, padding_, from, to, consider);
    }
  }

 private:
  static constexpr int kCapacity = 256;
  static constexpr double kMostSteps = 8.0, kMostBow = 2.0;  // of a corridor that is longer than its step; mm
  static constexpr double kUsualKick = 2.5e-4;               // radians, that a layer gives a simulated track

  struct Candidate {
    float entry, exit;
    int module;
  };

  struct Leaves {
    float entry[kCapacity + kBranches], exit[kCapacity + kBranches];
    int child[kCapacity + kBranches];
  };

  template <class Row>
  static GP_INLINE void fetch_early(const Row* from) {
    GP_UNROLL for (unsigned at = 0; at < sizeof(Row); at += 64) __builtin_prefetch((const char*)from + at);
  }

  // Level by level, so that no node waits for the one before it. Returns whether there was room for all.
  GP_CALLED bool list(const Search& search, const Arc& arc, float from, Real reach) {
    origin_ = arc.origin, slope_ = chord_of(arc, reach), covered_ = 0.0, last_path_ = 0.0;
    const Deviation own = deviation_from(arc, reach, origin_, slope_);
    const Real slack = 0.01 + 0.01 * sum_abs(own.high - own.low) + kUsualKick * reach;
    corridor_ = widened(own, slack);
    const Ray ray(origin_, slope_, widened(corridor_, padding_), reach);
    const float to = float((reach + 2.0 * kApart).value);

    int queue[kCapacity + kBranches], queued = 1, count = 0;
    Leaves found;
    queue[0] = 0;
    for (int i = 0; i < queued; ++i) {
      const IndexNode& node = search.nodes[queue[i]];
      const BoxHits hits = intersect_boxes(node, ray, from, to);
      const unsigned leaves = hits.met & sign_bits(*reinterpret_cast<const Ints*>(node.child));
      const unsigned inner = hits.met ^ leaves;
      compress_lanes(queue + queued, node.child, inner);
      compress_lanes(found.child + count, node.child, leaves);
      compress_lanes(found.entry + count, hits.entry, leaves);
      compress_lanes(found.exit + count, hits.exit, leaves);
      // Few nodes have more than two branches to follow, and a loop over just those would be mispredicted.
      GP_UNROLL for (int j = 0; j < 2; ++j) {
        const int child = node.child[kLaneLists.of[inner][j]];
        fetch_early(search.nodes + (child > 0 ? child : 0));
      }
      queued += __builtin_popcount(inner), count += __builtin_popcount(leaves);
      if (queued > kCapacity || count > kCapacity) return false;
    }
    for (int i = 0; i < count; ++i) fetch_early(search.modules + ~found.child[i]);
    keep_in_order(found, count);
    offset_ = 0.0f, covered_ = length_, first_path_ = path_, last_path_ = path_ + reach;
    return true;
  }

  // Sorts by entry without a branch: a box's rank is the count of earlier ones. Positive floats sort as their bits do.
  GP_INLINE void keep_in_order(const Leaves& found, int count) {
    int keys[kCapacity + 8];
    for (int i = 0; i < count; ++i) keys[i] = (same_bits<int>(found.entry[i]) & -kCapacity) | i;
    GP_UNROLL for (int i = 0; i < 8; ++i) keys[count + i] = 0x7fffffff;
    for (int first = 0; first < count; first += 8) {
      const Ints own = *reinterpret_cast<const Ints*>(keys + first);
      Ints place = {};
      for (int j = 0; j < count; ++j) place -= keys[j] < own;
      for (int i = first; i < count && i < first + 8; ++i) {
        listed_[place[i - first]] = {same_bits<float>(keys[i] & -kCapacity), found.exit[i], ~found.child[i]};
      }
    }
    count_ = count, next_ = 0;
  }

  Vec3 origin_, slope_;  // the corridor's line
  Deviation corridor_;   // about that line
  Real first_path_, last_path_, padding_;
  Real length_, path_, covered_;  // of the step, and how much of it is within the corridor
  float offset_;                  // of the step along the corridor
  Candidate listed_[kCapacity];
  int count_, next_;
};
