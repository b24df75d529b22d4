// A solid's list of tests, which gpuprop/volumes/program.py describes: whether it holds a point, and where an arc first
// passes into it or out of it.

#include "navigation/arc.h"
#include "machine/boxes.h"
#include "navigation/search.h"

struct SolidTest {
  double test, next[2], skip;
  Real numbers[10];

  template <class Record>
  GP_INLINE const Record& as() const { return *reinterpret_cast<const Record*>(numbers); }
};

struct Corners {
  Vec3 low, high;
};

GP_INLINE Real part(const Vec3& v, int axis) { return reinterpret_cast<const Real*>(&v)[axis]; }
GP_INLINE Real largest(const Vec3& v) { return max(max(v.x, v.y), v.z); }

static GP_CALLED bool contains(const Search& search, const Logical& logical, const Vec3& p, Real skin) {
  const Vec3 none = zero_vector();
  bool odd = false;
  int at = int(logical.first_test.value);
  GP_ROLLED while (at >= 0) {
    const SolidTest& own = search.tests[at];
    const int test = int(own.test);
    Real height;  // above what holds
    if (test == kTestCuboid || test == kTestBounds || test == kTestColumn) {
      Vec3 below = own.as<Corners>().low - p;
      if (test == kTestColumn) below.z = 0.0;
      height = max(largest(below), largest(p - own.as<Corners>().high));
    } else if (test == kTestPlane || test == kTestWall) {
      height = dot(own.as<Vec3>(), p) + own.numbers[3];
    } else if (test == kTestQuadric) {
      height = quadric_profile(own.as<Quadric>(), p, none, none, none).value;
    } else if (test == kTestTorus) {
      height = torus_profile(own.as<TorusFace>(), p, none, none, none).value;
    } else {
      height = odd ? -1.0 : 1.0, odd = test == kTestToggle && !odd;
    }
    at = int(own.next[any(height <= (test <= kTestCuboid ? skin : Real(0.0))) ? 0 : 1]);
  }
  return at == -1;
}

// The safety: no face of the solid is nearer to the point than this.
static GP_CALLED Real safety_of(const Search& search, const Logical& logical, const Vec3& p) {
  Real safety = kFar;
  GP_ROLLED for (int at = int(logical.first_test.value); at < logical.stop_test.value;) {
    const SolidTest& own = search.tests[at++];
    const int test = int(own.test);
    if (test == kTestCuboid || test == kTestBounds || test == kTestColumn) {
      const Real height = max(largest(own.as<Corners>().low - p), largest(p - own.as<Corners>().high));
      if (test == kTestCuboid || any(height > 0.0)) safety = min(abs(height), safety);
      if (test != kTestCuboid && any(height > 0.0)) at = int(own.skip);
    } else if (test == kTestPlane) {
      const Vec3& normal = own.as<Vec3>();
      safety = min(abs(dot(normal, p) + own.numbers[3]) / sqrt(dot(normal, normal)), safety);
    } else if (test == kTestQuadric) {
      safety = min(quadric_safety(own.as<Quadric>(), p), safety);
    } else if (test == kTestTorus) {
      return 0.0;
    }
  }
  return safety;
}

// The search of one solid along an arc in its frame. It lowers `nearest` to any crossing before that.
class SolidSearch {
 public:
  GP_INLINE SolidSearch(const Search& search, const Logical& logical, const Arc& arc, bool is_inside, Real from,
                        Real& nearest, Real graze)
      : search_(search), logical_(logical), arc_(arc), is_inside_(is_inside), from_(from), nearest_(nearest),
        graze_(graze) {}

  Vec3 gradient;  // at the crossing

  GP_INLINE bool run() {
    const Real given = nearest_;
    GP_ROLLED for (int at = int(logical_.first_test.value); at < logical_.stop_test.value;) {
      const SolidTest& own = search_.tests[at++];
      const int test = int(own.test);
      if (test == kTestCuboid) {
        try_cuboid(own.as<Corners>());
      } else if (test == kTestPlane) {
        Cubic height(own.as<Vec3>(), zero_vector(), arc_);
        height.c0 = height.c0 + (own.numbers[3] - kSkin);
        if (may_reach(height)) try_plane(height, own.as<Vec3>());
      } else if (test == kTestQuadric || test == kTestTorus) {
        try_curved(own);
      } else if ((test == kTestBounds || test == kTestColumn) && !meets(own.as<Corners>())) {
        at = int(own.skip);
      }
    }
    return any(nearest_ < given);
  }

 private:
  static constexpr unsigned kMisses = 4;

  // The chord to `nearest`, widened by how far the arc strays from it.
  GP_INLINE bool meets(const Corners& box) {
    if (!has_chord_) {
      chord_ = chord_of(arc_, nearest_), spread_ = deviation_from(arc_, nearest_, arc_.origin, chord_);
      const auto inverse = [](Real slope) { return 1.0 / times_sign(max(abs(slope), 1e-30), slope); };
      chord_ = {inverse(chord_.x), inverse(chord_.y), inverse(chord_.z)}, has_chord_ = true;
    }
    const Vec3 low = box.low - spread_.high - arc_.origin, high = box.high - spread_.low - arc_.origin;
    Real entry = 0.0, exit = nearest_;
    const auto clip = [&](Real a, Real b) { entry = max(min(a, b), entry), exit = min(max(a, b), exit); };
    clip(low.x * chord_.x, high.x * chord_.x), clip(low.y * chord_.y, high.y * chord_.y);
    clip(low.z * chord_.z, high.z * chord_.z);
    return any(entry <= exit);
  }

  GP_INLINE bool may_reach(const Cubic& height) const {
    const Real line = height.c0 + nearest_ * height.c1;
    const Real bow = nearest_ * nearest_ * (abs(height.c2) + nearest_ * abs(height.c3));
    return any((min(height.c0, line) <= bow) & (max(height.c0, line) >= -bow));
  }

  // Which faces of a slab the arc may reach, as a bit for the lower and one for the upper, or kMisses.
  // It leaves the range between its ends only by turning back.
  GP_INLINE unsigned faces_met(const Cubic& along, Real low, Real high) const {
    const Real start = along.c0 + from_ * along.c1, end = along(nearest_).value;
    const Real spare = nearest_ * max(along.most_slope_change(nearest_) - abs(along.c1), 0.0) + 4.0 * kSkin;
    const Real least = min(start, end) - spare, most = max(start, end) + spare;
    return any(least <= low) + 2 * any(most >= high) + kMisses * any((most < low) | (least > high));
  }

  GP_INLINE void try_cuboid(const Corners& box) {
    const unsigned x = faces_met(component(0), box.low.x, box.high.x),
                   y = faces_met(component(1), box.low.y, box.high.y);
    const unsigned z = faces_met(component(2), box.low.z, box.high.z);
    if ((x | y | z) & kMisses) return;
    // The face that a straight track would meet first goes first, since its root usually rules out the others.
    GP_ROLLED for (unsigned left = x | y << 2 | z << 4; left;) {
      int first = lowest_bit(left);
      GP_ROLLED for (unsigned others = left & (left - 1); others; others &= others - 1) {
        const Cubic a = height_above(box, first), b = height_above(box, lowest_bit(others));
        if (any(abs(b.c0 * a.c1) < abs(a.c0 * b.c1))) first = lowest_bit(others);
      }
      left ^= 1u << first;
      const Cubic height = height_above(box, first);
      if (may_reach(height))
        try_plane(height, {double(first / 2 == 0), double(first / 2 == 1), double(first / 2 == 2)});
    }
  }

  GP_INLINE Cubic component(int axis) const {
    return {part(arc_.origin, axis), part(arc_.first, axis), part(arc_.second, axis), part(arc_.third, axis)};
  }

  // The faces are numbered by axis, the lower one first.
  GP_INLINE Cubic height_above(const Corners& box, int face) const {
    Cubic height = component(face / 2);
    height.c0 = height.c0 - (face % 2 ? part(box.high, face / 2) + kSkin : part(box.low, face / 2) - kSkin);
    return height;
  }

  GP_CALLED void try_plane(const Cubic& height, const Vec3& normal) {
    if (try_roots(height, any(abs(height.c1) > height.most_slope_change(nearest_)))) gradient = normal;
  }

  GP_CALLED void try_curved(const SolidTest& own) {
    const auto profile_of = [&](const Path& p) {
      const FaceProfile f = own.test == kTestTorus
                                ? torus_profile(own.as<TorusFace>(), p.value, p.first, p.second, p.third)
                                : quadric_profile(own.as<Quadric>(), p.value, p.first, p.second, p.third);
      return Profile{f.value - kSkin, f.first, f.second, f.third};
    };
    if (!try_roots([&](Real s) { return profile_of(path_at(arc_, s)); }, false)) return;
    const Vec3 there = path_at(arc_, nearest_).value, none = zero_vector();
    const auto along = [&](const Vec3& axis) { return profile_of({there, axis, none, none}).first; };
    gradient = {along({1.0, 0.0, 0.0}), along({0.0, 1.0, 0.0}), along({0.0, 0.0, 1.0})};
  }

  // A root counts if the solid holds the point beyond it otherwise than it did the start. That may be so for a root of
  // an inner face, but then a true crossing lies before it.
  template <class Function>
  GP_INLINE bool try_roots(const Function& profile_at, bool is_monotonic) {
    Real a = from_, b = nearest_;
    Profile at_a = profile_at(a);
    GP_ROLLED for (int turn = 0; turn < 500 && any(a < nearest_); ++turn) {
      const Profile at_b = profile_at(b);
      const Real side = select(at_a.value > 0.0, 1.0, -1.0), width = b - a;
      if (!is_monotonic && any(may_dip(side * at_a, side * at_b, width, graze_) & (width > kApart))) {
        b = a + 0.5 * width;
        continue;
      }
      if (any((at_a.value > 0.0) ^ (at_b.value > 0.0))) {
        Real slope;
        const Real s = root_between(profile_at, Mask(true), a, b, at_a, 0.1, slope);
        if (contains(search_, logical_, path_at(arc_, s + kBeyondFace).value, kSkin) != is_inside_) {
          nearest_ = s;
          return true;
        }
      }
      a = b, at_a = at_b, b = min(b + 2.0 * width, nearest_);
    }
    return false;
  }

  const Search& search_;
  const Logical& logical_;
  const Arc& arc_;
  bool is_inside_, has_chord_ = false;
  Real from_;
  Real& nearest_;
  Real graze_;
  Vec3 chord_;  // its inverse components
  Deviation spread_;
};
