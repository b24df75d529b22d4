// A step as the index sees it: its chord, grown by as much as the track bows away from it.

#include "generated/formulae.h"

// NODE in gpuprop/detector/geometry.py.
struct IndexNode {
  float faces[2][3][kBranches];
  int child[kBranches];
};

// Places on it are distances along the step.
struct Ray {
  float near_origin[3], far_origin[3], inverse[3];
  int near_side[3];

  GP_INLINE Ray(const Arc& arc, Real length) {
    const Vec3 lead = length * (arc.second + length * arc.third), chord = arc.first + lead;
    const Vec3 lag = length * (arc.second + (2.0 * length) * arc.third);
    aim(0, arc.origin.x, chord.x, max(abs(lead.x), abs(lag.x)), length);
    aim(1, arc.origin.y, chord.y, max(abs(lead.y), abs(lag.y)), length);
    aim(2, arc.origin.z, chord.z, max(abs(lead.z), abs(lag.z)), length);
  }

 private:
  // A cubic lies within a quarter of its length times its ends' steepest angle to the chord. The rest is for float32.
  GP_INLINE void aim(int axis, Real origin, Real slope, Real angle, Real length) {
    const Real pad = times_sign(length * (0.25 * angle + 1e-6) + 1e-6 * abs(origin) + 1e-4, slope);
    near_origin[axis] = float((origin + pad).value);
    far_origin[axis] = float((origin - pad).value);
    inverse[axis] = 1.0f / float(times_sign(max(abs(slope), 1e-7), slope).value);
    near_side[axis] = inverse[axis] < 0;
  }
};
