// How far a track can go before some function of its state reaches zero.

#include "numbers/vec3.h"

constexpr double kFar = 1e15;  // mm; stands for "never", and its square fits a float32

// A quantity and its first three derivatives by the distance travelled.
template <class Value>
struct Taylor {
  Value value, first, second, third;
};
using Profile = Taylor<Real>;
using Path = Taylor<Vec3>;

GP_INLINE Profile operator*(const Real& s, const Profile& p) {
  return {s * p.value, s * p.first, s * p.second, s * p.third};
}

GP_INLINE Profile select(const Mask& mask, const Profile& a, const Profile& b) {
  return {select(mask, a.value, b.value), select(mask, a.first, b.first), select(mask, a.second, b.second),
          select(mask, a.third, b.third)};
}

// A root of a profile's quadratic part, with what its cubic term needs to correct it.
struct Crossing {
  Real distance, slope, third;
};

GP_INLINE Crossing no_crossing() { return {kFar, 1.0, 0.0}; }

GP_INLINE Crossing nearer(const Crossing& a, const Crossing& b) {
  const Mask first = a.distance < b.distance;
  return {select(first, a.distance, b.distance), select(first, a.slope, b.slope),
          select(first, a.third, b.third)};
}

// Where the quadratic part next falls through zero. Each form of the root avoids cancellation.
GP_INLINE Crossing descent(const Profile& p) {
  const Real root = sqrt(p.first * p.first - 2.0 * p.value * p.second);
  const Mask falling = p.first < 0.0;
  const Real distance = select(falling, 2.0 * p.value, p.first + root) /
                        select(falling, root - p.first, -p.second);
  return {select(distance > 0.0, min(distance, kFar), kFar), root, p.third};
}

// One Newton step on the cubic term lands within about the step's own error of the zero.
GP_INLINE Real refined(const Crossing& c) {
  const Real shift = (1.0 / 6.0) * c.third * c.distance * c.distance / max(c.slope, 1e-20);
  return c.distance * (1.0 + min(max(shift, -0.1), 0.1));
}

// Whether a function that starts at or above zero may fall below -depth and rise again within a step of length h.
// The quintic that matches both ends lies within the hull of its Bernstein coefficients, and turns no more often.
GP_INLINE Mask may_dip(const Profile& start, const Profile& end, const Real& h, const Real& depth) {
  const Real fifth = 0.2 * h, bow = 0.05 * h * h;
  const Real lead = fifth * start.first, lag = fifth * end.first;
  const Real b[5] = {start.value + lead, start.value + 2.0 * lead + bow * start.second,
                     end.value - 2.0 * lag + bow * end.second, end.value - lag, end.value};
  Mask dips(false);
  GP_UNROLL for (int i = 0; i < 4; ++i) dips = dips | (b[i] < min(b[i + 1], -depth));
  return dips;
}

// Where a coordinate leaves [low, high]: by the face ahead, or by the other if it turns back first.
// The slack keeps every distance positive, so that a track on a face cannot stall.
GP_INLINE Crossing exit_from(const Profile& x, const Real& low, const Real& high, const Real& slack) {
  const Mask rising = x.first >= 0.0;
  const Real sign = select(rising, 1.0, -1.0);
  const Real above = high - x.value, below = x.value - low;
  const Real gap = select(rising, above, below);
  const Real ahead = gap + select(gap < slack, 2.0 * slack, 0.0);
  const Real behind = max(select(rising, below, above), slack);
  const Real speed = abs(x.first), push = sign * x.second;
  const Mask turns = speed * speed + 2.0 * push * ahead < 0.0;
  const Real root = sqrt(speed * speed + 2.0 * push * select(turns, -behind, ahead));
  const Real distance = select(turns, speed + root, 2.0 * ahead) / select(turns, -push, speed + root);
  return {min(distance, kFar), root, select(turns, sign, -sign) * x.third};
}
