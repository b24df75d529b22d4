// One Runge-Kutta-Nystrom step of fourth order (the paper's equations B.2 to B.7), and its derivative.

#include "material/medium.h"
#include "stepping/equation.h"

// The Jacobian's relative error for each radian that neighbouring tracks swing, (w h)^4 / 120, as a length.
GP_INLINE Real jacobian_error(const Real& h, const Real& stiffness) {
  return (kLever / 120.0) * (h * h * stiffness) * (h * h);
}

// A step leaves the direction's length so near 1 that a series serves, and nothing waits for a root.
GP_INLINE Vec3 normalised(const Vec3& direction) {
  const Real square = dot(direction, direction), excess = square - 1.0;
  Real factor = 1.0 + excess * (0.375 * excess - 0.5);
  const Mask far = abs(excess) > (GP_FLOAT32 ? 1e-3 : 1e-6);
  if (any(far)) factor = select(far, 1.0 / sqrt(square), factor);
  return factor * direction;
}

#if GP_STEPPER != GP_HELIX
struct Step {
  State end;
  Vec3 end_curvature;
  Loss end_loss;
  Real error_squared;  // mm^2
  Real qop[4];         // at the stages
  Real qop_gain[4];    // their derivatives by the step's first q/p
  Real gain;           // the same for the end
  Force force[4];      // by_qop includes the stage's gain
  Focusing focusing[3];  // at the start, the middle and the end
  Real h;
#if GP_FIELD_COLUMNS > 1
  Vec3 bent[4];  // each stage's curvature is this times the field
#endif

  template <class FieldAt>
  GP_INLINE Step(const State& start, const FirstStage& first, const Real& length, const Real& coupling,
                 const Medium& medium, FieldAt field_at)
      : h(length) {
    const Real qop_error = advance_qop(start.qop, first.loss, medium);
    const Real half = 0.5 * h, sixth = (1.0 / 6.0) * h;
    const Vec3 &r = start.position, &n = start.direction, &k1 = first.curvature;

    force[0] = first.force, focusing[0] = first.focusing;
#if GP_FIELD_COLUMNS > 1
    bent[0] = (start.qop * coupling) * n;
#endif
    const FieldSample middle = field_at(r + half * (n + (0.5 * half) * k1));
    const Vec3 k2 = stage(1, middle, n + half * k1, coupling);
    const Vec3 k3 = stage(2, middle, n + half * k2, coupling);
    // The two middle stages share these terms. With their mean state, the errors cancel to the step's order.
    focusing[1] = Focusing(middle, n + (0.5 * half) * (k1 + k2), 0.5 * (qop[1] + qop[2]), coupling);
    Real stiffness = max(first.stiffness, stiffness_of(middle, qop[1], coupling));
    const FieldSample last = field_at(r + h * (n + half * k3));
    const Vec3 k4 = stage(3, last, n + h * k3, coupling);
    focusing[2] = Focusing(last, n + h * k3, qop[3], coupling);
    stiffness = max(stiffness, stiffness_of(last, qop[3], coupling));

    const Vec3 inner = k2 + k3, outer = k1 + k4;
    const Vec3 direction = n + sixth * (outer + 2.0 * inner);
    end.position = r + h * (n + sixth * (k1 + inner));
    end.direction = normalised(direction);
    end_curvature = k4;

    const Vec3 error = (h * sixth) * (outer - inner);
    error_squared = dot(error, error);
    if (GP_MATERIAL) error_squared = error_squared + qop_error * qop_error;
    const Real swing = jacobian_error(h, stiffness);
    error_squared = max(swing * swing, error_squared);
  }

  GP_INLINE Vec3 end_jerk() const {
    const auto focused = focusing[2].of(end.direction);
    return GP_MATERIAL ? force[3].vary(focused, end_curvature, end_loss.rate / qop_gain[3])
                       : force[3].vary(focused, end_curvature, Zero{});
  }

  // Carries one column over the step (equations B.9 and B.11 to B.17). With h = 0 it leaves the column as it is.
  template <class Qop>
  GP_INLINE void operator()(Column& column, const Qop& dq) const {
    const Real half = 0.5 * h, sixth = (1.0 / 6.0) * h;
    const Vec3 dr = column.position, dn = column.direction;
    const Vec3 k1 = force[0].vary(focusing[0].of(dr), dn, in_stage(dq, 0));
    const auto middle = focusing[1].of(dr + half * (dn + (0.5 * half) * k1));
    const Vec3 k2 = force[1].vary(middle, dn + half * k1, in_stage(dq, 1));
    const Vec3 k3 = force[2].vary(middle, dn + half * k2, in_stage(dq, 2));
    const Vec3 straight = dr + h * dn, inner = k2 + k3, early = k1 + inner;
    const Vec3 k4 = force[3].vary(focusing[2].of(straight + Real(h * half) * k3), dn + h * k3, in_stage(dq, 3));
    column.position = straight + Real(h * sixth) * early;
    column.direction = dn + sixth * (early + inner + k4);
  }

 private:
  GP_INLINE Vec3 stage(int i, const FieldSample& field, const Vec3& direction, const Real& coupling) {
    force[i] = Force(field, direction, qop[i], coupling);
#if GP_FIELD_COLUMNS > 1
    bent[i] = (qop[i] * coupling) * direction;
#endif
    const Vec3 curvature = qop[i] * force[i].by_qop;
    if (GP_MATERIAL) force[i].by_qop = qop_gain[i] * force[i].by_qop;
    return curvature;
  }

  // q/p obeys an equation of its own, taken by classical RK4 (B.4, B.6 and B.18). Returns its error as a length.
  GP_INLINE Real advance_qop(const Real& start, const Loss& first, const Medium& medium) {
    GP_UNROLL for (int i = 0; i < 4; ++i) qop[i] = start, qop_gain[i] = 1.0;
    end.qop = start, gain = 1.0;
#if !GP_MATERIAL
    return 0.0;
#else
    // Each stage waits for the last one's logarithms, which leaves a core idle. So `cells` evaluates the
    // loss at two predicted values side by side, and expands about them; that keeps the order.
    const Real travel = h * first.rate * (1.0 + 0.5 * h * first.slope);
    const Real guess[2] = {start + 0.5 * h * first.rate, start + travel};
    const LossPair pair = medium.losses_at(guess[0], guess[1]);
    const Loss known[2] = {pair.first, pair.second};
    const Real bend = select(travel == 0.0, 0.0, (known[1].slope - first.slope) / travel);

    Loss loss = first;
    Real rates = loss.rate, slopes = loss.slope;
    GP_UNROLL for (int i = 1; i < 4; ++i) {
      const Real reach = i < 3 ? 0.5 * h : h, weight = i < 3 ? 2.0 : 1.0;
      qop[i] = start + reach * loss.rate;
      qop_gain[i] = 1.0 + reach * loss.slope * qop_gain[i - 1];
      loss = i == 1 ? known[0]
             : GP_STEPPER == GP_CELLS ? extrapolated_loss(known[i - 2], bend, qop[i] - guess[i - 2])
                                      : medium.loss_at(qop[i]);
      rates = rates + weight * loss.rate;
      slopes = slopes + weight * loss.slope * qop_gain[i];
    }
    const Real sixth = (1.0 / 6.0) * h;
    end.qop = start + sixth * rates;
    gain = 1.0 + sixth * slopes;
    end_loss = GP_STEPPER == GP_CELLS ? extrapolated_loss(known[1], bend, end.qop - guess[1])
                                      : medium.loss_at(end.qop);
    // The third-order formula differs in taking the last rate at the end instead of at stage 4.
    return kLever * sixth * loss.slope * (qop[3] - end.qop) / max(abs(start), 1e-30);
#endif
  }
};
#endif
