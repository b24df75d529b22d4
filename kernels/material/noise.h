// The covariance that multiple scattering and straggling add to the free state along a leg. The paper has none.

#include "stepping/equation.h"

#if GP_NOISE
struct Matrix7 {
  Real at[7][7];

  GP_INLINE void clear() {
    GP_ROLLED for (int i = 0; i < 7; ++i) {
      GP_UNROLL for (int j = 0; j < 7; ++j) at[i][j] = 0.0;
    }
  }

  // Q becomes D Q D^T: D acts on the rows, the result is transposed, and D acts again.
  template <class Map>
  GP_INLINE void transform(const Map& map) {
    GP_ROLLED for (int pass = 0; pass < 2; ++pass) {
      Matrix7 turned;
      GP_ROLLED for (int j = 0; j < 7; ++j) {
        const Real* row = at[j];
        Column c = {{row[0], row[1], row[2]}, {row[3], row[4], row[5]}};
        map(c, row[6]);
        const Real moved[7] = {c.position.x,  c.position.y,  c.position.z,     c.direction.x,
                               c.direction.y, c.direction.z, map.gain * row[6]};
        GP_UNROLL for (int i = 0; i < 7; ++i) turned.at[i][j] = moved[i];
      }
      *this = turned;
    }
  }

  // Adds a random kick, given what a unit of it does to the state.
  GP_INLINE void add(const Real& variance, const Vec3& dr, const Vec3& dn, const Real& dq) {
    const Real effect[7] = {dr.x, dr.y, dr.z, dn.x, dn.y, dn.z, dq};
    GP_ROLLED for (int i = 0; i < 7; ++i) {
      GP_UNROLL for (int j = 0; j < 7; ++j) at[i][j] = at[i][j] + variance * effect[i] * effect[j];
    }
  }
};

// Scattering lacks Highland's logarithm, which is known only at the leg's end. In here it would tie the result to the
// step size.
struct Noise {
  Matrix7 scattering, straggling;
  Real kicks;  // the variance of one projected angle, were the track straight

  GP_INLINE void clear() { scattering.clear(), straggling.clear(), kicks = 0.0; }

  template <class Map>
  GP_INLINE void transform(const Map& map) {
    scattering.transform(map);
    straggling.transform(map);
  }

  // Adds the kicks of a stretch of `weight` mm that lies `lead` mm before the step's end.
  // Over that lead the track turns at the mean `rotation`, to second order in the angle, and a change
  // of q/p grows by `gain`. `field` is the rotation per unit of q/p.
  GP_INLINE void add(const Real& weight, const Real& lead, const Vec3& direction, const Real& qop, const Vec3& field,
                     const Vec3& rotation, const Real& gain, const Medium& medium) {
    const Variances rate = variance_rates(qop, medium.species, medium.material);
    const Real angle_variance = weight * rate.angle;
    kicks = kicks + angle_variance;
    GP_ROLLED for (int axis = 0; axis < 3; ++axis) {
      const Vec3 unit = {axis == 0 ? 1.0 : 0.0, axis == 1 ? 1.0 : 0.0, axis == 2 ? 1.0 : 0.0};
      const Vec3 kick = unit - dot(unit, direction) * direction;
      const Vec3 once = lead * cross(kick, rotation), twice = lead * cross(once, rotation);
      scattering.add(angle_variance, lead * (kick + 0.5 * once + (1.0 / 6.0) * twice), kick + once + 0.5 * twice, 0.0);
    }
    const Vec3 bend = lead * cross(direction, field), turn = lead * cross(bend, rotation);
    straggling.add(weight * rate.qop, (lead * (2.0 + gain) * (1.0 / 3.0)) * (0.5 * bend + (1.0 / 3.0) * turn),
                   (0.5 * (1.0 + gain)) * (bend + turn), gain);
  }
};
#endif
