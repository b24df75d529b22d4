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
  GP_INLINE Arc of(const Arc& arc) const {
    return {of(arc.origin), turn(arc.first), turn(arc.second), turn(arc.third)};
  }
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
    int doubt;  // the deepest level, up to this one, whose volume may stick out or be covered; 0 for none
    Inward inward;
    // Within this ball, such a volume meets neither a face of its mother nor a later sibling.
    Vec3 center;
    Real safety;

    GP_INLINE bool is_safe(const Vec3& point, Real reach = 0.0) const {
      const Vec3 offset = point - center;
      return any((reach < safety) & (dot(offset, offset) < (safety - reach) * (safety - reach)));
    }
  };

  Level levels[kDeepestNesting + 2];
  int depth;
  Vec3 located;  // the point that it is the stack of

  GP_INLINE const Level& top() const { return levels[depth]; }

  GP_INLINE void clear(const Search& search, int space) {
    depth = 0, located = {kFar, kFar, kFar};
    levels[0] = {nullptr, search.logicals + space, 0.0, 0,
                 {{{1.0, 0.0, 0.0}, {0.0, 1.0, 0.0}, {0.0, 0.0, 1.0}}, zero_vector()}};
  }

  // Starts from the last stack, since most of it usually stays. Returns how deep it has stayed.
  GP_CALLED int locate(const Search& search, const Vec3& point) {
    located = point;
    for (bool is_valid = false; !is_valid;) {
      while (depth > 0 && !holds(search, top(), point)) --depth;
      is_valid = true;
      for (int k = top().doubt; k > 0; k = levels[k - 1].doubt) {
        if (levels[k].is_safe(point)) continue;
        const Daughter* placed = levels[k].placed;
        if (placed->may_stick_out && k > 1 && !holds(search, levels[k - 1], point)) {
          is_valid = false, depth = k - 2;
        } else if (placed->may_be_covered && last_daughter_at(search, levels[k - 1], placed, point)) {
          is_valid = false, depth = depth < k - 1 ? depth : k - 1;
        }
      }
    }
    const int kept = depth;
    while (const Daughter* placed = last_daughter_at(search, top(), nullptr, point)) {
      const Level& mother = levels[depth++];
      levels[depth] = {placed, search.logicals + int(placed->logical), mother.number + placed->step,
                       placed->may_stick_out || placed->may_be_covered ? depth : mother.doubt,
                       placed->inward.after(mother.inward), point, -1.0};
    }
    return kept;
  }

  // Moves a level's ball to the point that was located last.
  GP_CALLED void renew_safety(const Search& search, int k) {
    const Level& mother = levels[k - 1];
    const Daughter* own = levels[k].placed;
    const Vec3 local = mother.inward.of(located);
    Real safety = own->may_stick_out ? safety_of(search, *mother.logical, local) : Real(kFar);
    if (own->may_be_covered) {
      safety = min(safety, kMostSafety);
      each_box_at(search.volume_nodes + whole(mother.logical->first_node), local, along_ray(safety), [&](int row) {
        const Daughter* placed = search.daughters + row;
        if (placed <= own) return;
        safety = min(safety_of(search, search.logicals[int(placed->logical)], placed->inward.of(local)), safety);
      });
    }
    levels[k].center = located, levels[k].safety = 0.999 * safety - 10.0 * kBeyondFace;
  }

  static GP_INLINE bool holds(const Search& search, const Level& level, const Vec3& point, Real skin = kSkin) {
    return contains(search, *level.logical, level.inward.of(point), skin);
  }

 private:
  static constexpr double kMostSafety = 200.0;  // mm, within which siblings are looked for

  // The last of the level's daughters behind `after` that holds the point, or null.
  static GP_CALLED const Daughter* last_daughter_at(const Search& search, const Level& level, const Daughter* after,
                                                    const Vec3& point) {
    if (any(level.logical->first_node < 0.0)) return nullptr;
    const Vec3 local = level.inward.of(point);
    const Daughter* last = after;
    each_box_at(search.volume_nodes + whole(level.logical->first_node), local, 0.0f, [&](int row) {
      const Daughter* placed = search.daughters + row;
      if (placed > last && contains(search, search.logicals[int(placed->logical)], placed->inward.of(local), kSkin)) {
        last = placed;
      }
    });
    return last == after ? nullptr : last;
  }
};
