// The covariance that multiple scattering and straggling add along a leg. The paper has none.
//
// It is kept in the curvilinear frame, where it has five rows and not the free state's seven: two shifts, two angles
// and q/p. A shift along the track leaves the trajectory as it is, so only the time needs it, as a sixth row.

#include "numbers/symmetric.h"
#include "stepping/equation.h"

constexpr int kNoiseRows = GP_TIME ? 6 : 5;

// Two unit vectors across a direction: the x and y axes, in the mirror that takes z to it or to its opposite.
struct CurvilinearAxes {
  Vec3 at[2];

  GP_INLINE explicit CurvilinearAxes(const Vec3& n) {
    const Vec3 normal = {n.x, n.y, n.z + times_sign(1.0, n.z)};
    const Real scale = -1.0 / (1.0 + abs(n.z));
    at[0] = Vec3{1.0, 0.0, 0.0} + (scale * n.x) * normal;
    at[1] = Vec3{0.0, 1.0, 0.0} + (scale * n.y) * normal;
  }
};

// What a unit of each of the first five rows does to the free state, behind a map. Only the fifth changes q/p.
struct Axes {
  Column column[5];

  template <class Map>
  GP_INLINE Axes(const Vec3& direction, const Map& map) {
    const CurvilinearAxes sides(direction);
    GP_UNROLL for (int i = 0; i < 2; ++i) {
      column[i] = {sides.at[i], zero_vector()}, column[2 + i] = {zero_vector(), sides.at[i]};
    }
    column[4] = {zero_vector(), zero_vector()};
    GP_ROLLED for (int j = GP_FIELD == GP_CONSTANT ? 2 : 0; j < 4; ++j) map(column[j], Zero{});
    map(column[4], Real(1.0));
  }
};

// The plane across a track, given the free state's derivative by path length there.
struct CurvilinearPlane {
  State by_path;
  CurvilinearAxes sides;

  GP_INLINE explicit CurvilinearPlane(const State& derivative) : by_path(derivative), sides(derivative.position) {}

  // Follows a varied track to the plane (the paper's equations 17 and 18).
  GP_INLINE void project(const Column& column, const Real& qop, Real (&coordinates)[kNoiseRows]) const {
    const Real ahead = dot(by_path.position, column.position);
    GP_UNROLL for (int i = 0; i < 2; ++i) {
      coordinates[i] = dot(sides.at[i], column.position);
      coordinates[2 + i] = dot(sides.at[i], column.direction) - ahead * dot(sides.at[i], by_path.direction);
    }
    coordinates[4] = qop - ahead * by_path.qop;
    if (GP_TIME) coordinates[kNoiseRows - 1] = ahead;
  }
};

// The rest of a step after a kick. The track turns at the mean `rotation`, to second order in the angle.
struct StepRemainder {
  Real length;
  Vec3 direction;  // at the kick
  Vec3 field;      // the rotation per unit of q/p
  Vec3 rotation;
  Real gain;  // of a change of q/p
};

// Scattering lacks Highland's logarithm, which is known only at the leg's end. In here it would tie the result to the
// step size.
struct Noise {
  Symmetric<kNoiseRows> scattering, straggling;
  Real kicks;  // the variance of one projected angle, were the track straight

  GP_INLINE void clear() { scattering.clear(), straggling.clear(), kicks = 0.0; }

  // Transports the matrices along `axes` to `section`, for the tracks that have `moved`. `gain` is that of q/p.
  GP_INLINE void transport(const Mask& moved, const Axes& axes, const Real& gain, const CurvilinearPlane& section,
                           const Options& options) {
    Real columns[5][kNoiseRows];
    GP_ROLLED for (int j = 0; j < 5; ++j) section.project(axes.column[j], j < 4 ? 0.0 : gain, columns[j]);
    GP_ROLLED for (int i = 0; i < 2; ++i) {
      if ((i ? options.straggling : options.scattering) > 0) (i ? straggling : scattering).transform(moved, columns);
    }
  }

  // Adds kicks that happen in the present plane.
  GP_INLINE void add(const Variances& variances) {
    kicks = kicks + variances.angle;
    GP_UNROLL for (int i = 2; i < 4; ++i) scattering.at(i, i) = scattering.at(i, i) + variances.angle;
    straggling.at(4, 4) = straggling.at(4, 4) + variances.qop;
  }

  // Adds kicks that happened before it.
  GP_INLINE void add(const Variances& variances, const StepRemainder& rest, const CurvilinearPlane& section) {
    const Real s = rest.length;
    const CurvilinearAxes sides(rest.direction);
    Real effect[kNoiseRows];
    kicks = kicks + variances.angle;
    GP_ROLLED for (int i = 0; i < 2; ++i) {
      const Vec3 &kick = sides.at[i], once = s * cross(kick, rest.rotation), twice = s * cross(once, rest.rotation);
      section.project({s * (kick + 0.5 * once + (1.0 / 6.0) * twice), kick + once + 0.5 * twice}, 0.0, effect);
      scattering.add(variances.angle, effect);
    }
    const Vec3 bend = s * cross(rest.direction, rest.field), turn = s * cross(bend, rest.rotation);
    const Vec3 shift = (s * (2.0 + rest.gain) * (1.0 / 3.0)) * (0.5 * bend + (1.0 / 3.0) * turn);
    section.project({shift, (0.5 * (1.0 + rest.gain)) * (bend + turn)}, rest.gain, effect);
    straggling.add(variances.qop, effect);
  }
};
