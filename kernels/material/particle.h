// A track's particle, and the kinematics that follow from q/p.

#include "generated/records.h"

struct Particle {
  Real coupling;  // curvature per unit of q/p and of field; 0 for a neutral
#if GP_MATERIAL || GP_TIME
  Real mass_per_charge;
#endif
#if GP_MATERIAL
  Real charge_squared, inverse_mass;
#endif
};

GP_INLINE Particle make_particle(const Real& mass, const Real& charge) {
  const Mask neutral = charge == 0.0;
  Particle particle;
  particle.coupling = select(neutral, 0.0, kTesla);
#if GP_MATERIAL || GP_TIME
  particle.mass_per_charge = select(neutral, mass, mass / charge);  // a neutral's q/p is 1/p
#endif
#if GP_MATERIAL
  particle.charge_squared = charge * charge;
  particle.inverse_mass = select(neutral, 0.0, 1.0 / mass);
#endif
  return particle;
}

#if GP_MATERIAL || GP_TIME
struct Kinematics {
  Real slowness;  // 1 / (beta gamma)
  Real beta_gamma, beta2, inverse_beta, inverse_beta2, gamma;

  Kinematics() = default;
  GP_INLINE Kinematics(const Particle& particle, const Real& qop) {
    slowness = max(abs(qop) * particle.mass_per_charge, 1e-12);
    inverse_beta2 = 1.0 + slowness * slowness;
    inverse_beta = sqrt(inverse_beta2);
    const Real both = 1.0 / (slowness * inverse_beta2);
    beta_gamma = both * inverse_beta2;
    beta2 = both * slowness;
    gamma = beta_gamma * inverse_beta;
  }
};
#endif
