// The placements that a track is in, from the space around all volumes down. A mother clips its daughters, and of two
// siblings the later one counts.

#include "navigation/index.h"
#include "volumes/solid.h"

// From a mother's coordinates, or the global ones, to a volume's own.
struct Inward {
  Vec3 rows[3], offset;

  GP_INLINE Vec3 turn(const Vec3& v) const { return {dot(rows[0], v), dot(rows[1], v), dot(rows[2], v)}; }
  GP_INLINE Vec3 turn_back(const Vec3& v) const { return v.x * rows[0] + v.y * rows[1] + v.z * rows[2]; }
  GP_INLINE Vec3 of(const Vec3& point) const { return turn(point) + offset; }
  GP_INLINE Arc of(const Arc& arc) const { return {of(arc.origin), turn(arc.first), turn(arc.second), turn(arc.third)}; }
  GP_INLINE Inward after(const Inward& outer) const {
    return {{outer.turn_back(rows[0]), outer.turn_back(rows[1]), outer.turn_back(rows[2])}, of(outer.offset)};
  }
};

// VolumeTables in gpuprop/detector/geometry.py says what these are.
struct Daughter {
  double logical, step, may_stick_out, may_be_covered;
  Inward inward;
};

class VolumeStack {
 public:
  struct Level {
    const Daughter* placed;
    const Logical* logical;
    double number;
    bool is_doubtful;  // it or a volume above may stick out, or be covered
    Inward inward;
  };

  Level levels[kDeepestNesting + 2];
  int depth;
  Vec3 located;  // the point that it is the stack of

  GP_INLINE const Level& top() const { return levels[depth]; }

  GP_INLINE void clear(const Search& search, int space) {
    depth = 0, located = {kFar, kFar, kFar};
    levels[0] = {nullptr, search.logicals + space, 0.0, false,
                 {{{1.0, 0.0, 0.0}, {0.0, 1.0, 0.0}, {0.0, 0.0, 1.0}}, zero_vector()}};
  }

  // Starts from the last stack, since most of it usually stays. Returns how deep it has stayed.
  GP_CALLED int locate(const Search& search, const Vec3& point) {
    located = point;
    for (bool is_valid = false; !is_valid;) {
      while (depth > 0 && !holds(search, top(), point)) --depth;
      is_valid = true;
      for (int k = 1; top().is_doubtful && k <= depth && is_valid; ++k) {
        const Daughter* placed = levels[k].placed;
        is_valid = !(placed->may_be_covered && last_daughter_at(search, levels[k - 1], placed, point)) &&
                   !(needs_own_test(k) && k < depth && !holds(search, levels[k], point));
        if (!is_valid) depth = k - 1;
      }
    }
    const int kept = depth;
    while (const Daughter* placed = last_daughter_at(search, top(), nullptr, point)) {
      const Level& mother = levels[depth++];
      levels[depth] = {placed, search.logicals + int(placed->logical), mother.number + placed->step,
                       mother.is_doubtful || placed->may_stick_out || placed->may_be_covered,
                       placed->inward.after(mother.inward)};
    }
    return kept;
  }

  // A track leaves a daughter that lies within its mother no later than it leaves the mother.
  GP_INLINE bool needs_own_test(int k) const { return k == depth || levels[k + 1].placed->may_stick_out; }

  static GP_INLINE bool holds(const Search& search, const Level& level, const Vec3& point, Real skin = kSkin) {
    return contains(search, *level.logical, level.inward.of(point), skin);
  }

 private:
  // The last of the level's daughters behind `after` that holds the point, or null.
  static GP_CALLED const Daughter* last_daughter_at(const Search& search, const Level& level, const Daughter* after,
                                                    const Vec3& point) {
    if (any(level.logical->first_node < 0.0)) return nullptr;
    const Vec3 local = level.inward.of(point);
    const Daughter* last = after;
    each_box_at(search.volume_nodes + whole(level.logical->first_node), local, [&](int row) {
      const Daughter* placed = search.daughters + row;
      if (placed > last && contains(search, search.logicals[int(placed->logical)], placed->inward.of(local), kSkin)) {
        last = placed;
      }
    });
    return last == after ? nullptr : last;
  }
};
