// One exact step along a helix (the paper's equations A.1 and A.2), and its derivative (A.3 and A.8 to A.12).
//
// The paper's quotients cancel as the turning angle goes to zero, so they are summed as series.
// Steps turn by at most half a radian, where eight terms reach float64's precision.

#include "material/medium.h"
#include "stepping/equation.h"

#if GP_STEPPER == GP_HELIX
struct Step {
  State end;
  Vec3 end_curvature;
  Real error_squared, qop[4], qop_gain[4], gain, h;
  Vec3 rotation;
  Real sine, versine, rest;  // sin(a) / a, (1 - cos(a)) / a^2 and (a - sin(a)) / a^3
  Column by_qop;             // divided by h

  template <class FieldAt>
  GP_INLINE Step(const State& start, const FirstStage& first, const Real& length, const Real& coupling,
                 const Medium&, FieldAt field_at)
      : error_squared(0.0), gain(1.0), h(length), rotation(first.force.rotation) {
    GP_UNROLL for (int i = 0; i < 4; ++i) qop[i] = start.qop, qop_gain[i] = 1.0;
    const Real angle2 = h * h * dot(rotation, rotation);
    versine = rest = 1.0;
    GP_UNROLL for (int n = 8; n > 0; --n) {
      versine = 1.0 - angle2 * versine * (1.0 / ((2 * n + 1) * (2 * n + 2)));
      rest = 1.0 - angle2 * rest * (1.0 / ((2 * n + 2) * (2 * n + 3)));
    }
    versine = 0.5 * versine, rest = (1.0 / 6.0) * rest;
    sine = 1.0 - angle2 * rest;

    Column moved = {start.position, start.direction};
    (*this)(moved, Zero{});
    end = {moved.position, moved.direction, start.qop};
    end_curvature = cross(end.direction, rotation);

    const Vec3 b = coupling * field_at(start.position).value;
    by_qop.position = (h * (sine - versine)) * first.force.by_qop +
                      (h * h * (versine - rest)) * cross(first.curvature, b);
    by_qop.direction = cross(end.direction, b);
  }

  GP_INLINE Vec3 end_jerk() const { return cross(end_curvature, rotation); }

  template <class Qop>
  GP_INLINE void operator()(Column& column, const Qop& dq) const {
    const Vec3 once = h * cross(column.direction, rotation), twice = h * cross(once, rotation);
    const Vec3 chord = column.direction + versine * once + rest * twice;
    column.position = plus_scaled(column.position + h * chord, dq, h * by_qop.position);
    column.direction =
        plus_scaled(column.direction + sine * once + versine * twice, dq, h * by_qop.direction);
  }
};
#endif
