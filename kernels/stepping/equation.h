// The equation of motion, dn/ds = (q/p) n x B (the paper's equation 1), and its linearisation.

#include "field/field.h"
#include "material/medium.h"

// Stands for a change of q/p that is known to be zero, so that its terms are never computed.
struct Zero {};
GP_INLINE Vec3 plus_scaled(const Vec3& sum, Zero, const Vec3&) { return sum; }
GP_INLINE Vec3 plus_scaled(const Vec3& sum, const Real& s, const Vec3& a) { return sum + s * a; }

// The derivatives of the curvature k = dn/ds at one state (the paper's equations B.12, B.14 and B.16).
struct Force {
  Vec3 rotation;          // (q/p) B: dk = dn x rotation
  Vec3 by_x, by_y, by_z;  // the field-gradient terms
  Vec3 by_qop;            // n x B

  Force() = default;
  GP_INLINE Force(const FieldSample& field, const Vec3& direction, const Real& qop, const Real& coupling) {
    const Vec3 b = coupling * field.value, bent = (qop * coupling) * direction;
    rotation = qop * b;
    by_x = cross(bent, field.by_x);
    by_y = cross(bent, field.by_y);
    by_z = cross(bent, field.by_z);
    by_qop = cross(direction, b);
  }

  template <class Qop>
  GP_INLINE Vec3 vary(const Vec3& position, const Vec3& direction, const Qop& qop) const {
    if (GP_FIELD == GP_CONSTANT) return plus_scaled(cross(direction, rotation), qop, by_qop);
    // The direction is the last to be known, so its terms come last.
    const Vec3 shift = plus_scaled(position.x * by_x, qop, by_qop) + position.y * by_y + position.z * by_z;
    return plus_cross(shift, direction, rotation);
  }
};

// A neighbouring track swings about this one at up to w radians a mm, even where this one feels no force: it turns
// about the field, and the gradient focuses it. Returns w^4.
GP_INLINE Real stiffness_of(const FieldSample& field, const Real& qop, const Real& coupling) {
  const Real bend = qop * coupling, turn = bend * bend * dot(field.value, field.value);
  return GP_FIELD == GP_CONSTANT ? turn * turn : turn * turn + bend * bend * gradient_squared(field);
}

// Everything that is known at one state: the first stage of a step.
struct Local {
  Force force;
  Loss loss;
  Vec3 curvature, jerk;  // dn/ds and its derivative
  Real stiffness;

  GP_INLINE Local(const FieldSample& field, const State& state, const Real& coupling, const Loss& here)
      : force(field, state.direction, state.qop, coupling), loss(here),
        stiffness(stiffness_of(field, state.qop, coupling)) {
    curvature = state.qop * force.by_qop;
    jerk = GP_MATERIAL ? force.vary(state.direction, curvature, loss.rate)
                       : force.vary(state.direction, curvature, Zero{});
  }
};
