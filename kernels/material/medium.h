// A particle in the volume of its leg. The formulae are traced from gpuprop/formulae.

#include "generated/formulae.h"

#if GP_MATERIAL
struct Medium {
  Species species;
  Coefficients material;

  GP_INLINE Loss loss_at(const Real& qop) const { return mean_loss(qop, species, material); }
  GP_INLINE Mask stops(const Real& qop) const { return is_too_slow(qop, species) & (material.strength > 0.0); }
#if GP_NOISE
  GP_INLINE Variances variances(const Real& length, const Real& qop) const {
    const Variances rate = variance_rates(qop, species, material);
    return {length * rate.angle, length * rate.qop};
  }
#endif
};
#else
struct Medium {};
#endif
