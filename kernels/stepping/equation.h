// The equation of motion, dn/ds = (q/p) n x B (the paper's equation 1), and its linearisation.

#include "field/field.h"
#include "generated/formulae.h"

// Stands for a change that is known to be zero, so that its terms are never computed.
struct Zero {};
template <class Sum>
GP_INLINE Sum plus_scaled(const Sum& sum, Zero, const Vec3&) { return sum; }
GP_INLINE Vec3 plus_scaled(Zero, const Real& s, const Vec3& a) { return s * a; }
GP_INLINE Vec3 plus_scaled(const Vec3& sum, const Real& s, const Vec3& a) { return sum + s * a; }
GP_INLINE Vec3 plus_cross(Zero, const Vec3& a, const Vec3& b) { return cross(a, b); }

// In place of a change of q/p, a change of the curvature itself.
struct AddedCurvature {
  Vec3 value;
};
GP_INLINE Vec3 plus_scaled(const Vec3& sum, const AddedCurvature& added, const Vec3&) { return sum + added.value; }

// A change that differs between the four stages of a step.
template <class Change>
struct ByStage {
  Change at[4];
};
template <class Change>
GP_INLINE const Change& in_stage(const Change& change, int) { return change; }
template <class Change>
GP_INLINE const Change& in_stage(const ByStage<Change>& change, int stage) { return change.at[stage]; }

// The derivatives of the curvature k = dn/ds by the position: the field-gradient terms (the paper's equation B.12).
struct Focusing {
  Vec3 by_x, by_y, by_z;

  Focusing() = default;
  GP_INLINE Focusing(const FieldSample& field, const Vec3& direction, const Real& qop, const Real& coupling) {
    const Vec3 bent = (qop * coupling) * direction;
    by_x = cross(bent, field.by_x);
    by_y = cross(bent, field.by_y);
    by_z = cross(bent, field.by_z);
  }

#if GP_FIELD == GP_CONSTANT
  GP_INLINE Zero of(const Vec3&) const { return {}; }
#else
  GP_INLINE Vec3 of(const Vec3& shift) const { return shift.x * by_x + shift.y * by_y + shift.z * by_z; }
#endif
};

// Its derivatives by the direction and by q/p (equations B.14 and B.16).
struct Force {
  Vec3 rotation;  // (q/p) B: dk = dn x rotation
  Vec3 by_qop;    // n x B

  Force() = default;
  GP_INLINE Force(const FieldSample& field, const Vec3& direction, const Real& qop, const Real& coupling) {
    const Vec3 b = coupling * field.value;
    rotation = qop * b;
    by_qop = cross(direction, b);
  }

  // The change of the curvature, given the part that is due to the position. The direction is the last to be known,
  // so its terms come last.
  template <class Focused, class Qop>
  GP_INLINE Vec3 vary(const Focused& focused, const Vec3& direction, const Qop& qop) const {
    return plus_cross(plus_scaled(focused, qop, by_qop), direction, rotation);
  }
};

// A neighbouring track swings about this one at up to w radians a mm, even where this one feels no force: it turns
// about the field, and the gradient focuses it. Returns w^4.
GP_INLINE Real stiffness_of(const FieldSample& field, const Real& qop, const Real& coupling) {
  const Real bend = qop * coupling, turn = bend * bend * dot(field.value, field.value);
  return GP_FIELD == GP_CONSTANT ? turn * turn : turn * turn + bend * bend * gradient_squared(field);
}

// Everything that is known at one state: the first stage of a step.
struct FirstStage {
  Focusing focusing;
  Force force;
  Loss loss;
  Vec3 curvature, jerk;  // dn/ds and its derivative
  Real stiffness;

  GP_INLINE FirstStage(const FieldSample& field, const State& state, const Real& coupling, const Loss& here)
      : focusing(field, state.direction, state.qop, coupling), force(field, state.direction, state.qop, coupling),
        loss(here), stiffness(stiffness_of(field, state.qop, coupling)) {
    curvature = state.qop * force.by_qop;
    jerk = GP_MATERIAL ? force.vary(focusing.of(state.direction), curvature, loss.rate)
                       : force.vary(focusing.of(state.direction), curvature, Zero{});
  }
};
