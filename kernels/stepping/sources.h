// The derivatives by the field's scale and by the loss's obey the Jacobian's equation, with a term of their own added
// to the curvature. Where that term is along n x B, it is given as the change of q/p that has the same effect.

#include "stepping/equation.h"

// The field of each part of a sum, at one point.
struct FieldParts {
  Vec3 of[GP_FIELD_COLUMNS > 1 ? GP_FIELD_COLUMNS : 1];
};

struct NoSources {
  GP_INLINE Zero of_field(int) const { return {}; }
  GP_INLINE Zero of_loss() const { return {}; }
};

// `parts` are those at the step's start, middle and end.
template <class Step>
struct StepSources {
  const Step& step;
  const FieldParts* parts;
  Real path_length, loss_rate;  // at the step's start

  GP_INLINE auto of_field(int part) const {
#if GP_STEPPER == GP_HELIX
    return step.qop[0];
#elif GP_FIELD_COLUMNS > 1
    ByStage<AddedCurvature> added;
    GP_UNROLL for (int i = 0; i < 4; ++i) added.at[i] = {cross(step.bent[i], parts[(i + 1) / 2].of[part])};
    return added;
#else
    ByStage<Real> change;  // a stage's by_qop includes its gain
    GP_UNROLL for (int i = 0; i < 4; ++i) change.at[i] = GP_MATERIAL ? step.qop[i] / step.qop_gain[i] : step.qop[i];
    return change;
#endif
  }

  // In uniform material, a larger loss has the effect on q/p of a path that is longer in proportion.
  GP_INLINE ByStage<Real> of_loss() const {
    const Real middle = loss_rate * (path_length + 0.5 * step.h);
    return {{loss_rate * path_length, middle, middle, loss_rate * (path_length + step.h)}};
  }
};

// For the last Taylor step.
struct FinalSources {
  const FieldParts& parts;
  Vec3 bent;
  Real qop, qop_by_loss;

  GP_INLINE auto of_field(int part) const {
#if GP_FIELD_COLUMNS > 1
    return AddedCurvature{cross(bent, parts.of[part])};
#else
    return qop;
#endif
  }
  GP_INLINE Real of_loss() const { return qop_by_loss; }
};
