// The mean energy loss, as d(q/p)/ds, and its derivative by q/p (the paper's last appendix).

#include "material/particle.h"

struct Loss {
  Real rate;      // d(q/p)/ds
  Real slope;     // d(rate)/d(q/p)
  Real relative;  // rate / (q/p)
};

// The loss at a q/p that lies `by` further, given the slope's own derivative.
GP_INLINE Loss extrapolated(const Loss& from, const Real& bend, const Real& by) {
  return {from.rate + by * (from.slope + 0.5 * bend * by), from.slope + bend * by, from.relative};
}

#if GP_MATERIAL
// A function of q/p, with its derivative by ln|q/p|.
struct Term {
  Real value, by_log;
};

// Sternheimer's delta, in pieces. `y` is ln(beta gamma), and the options hold x0, x1 and a in those units.
// On either side of x0 it needs one power, whose logarithm is `density_exponent`.
GP_INLINE Real density_gap(const Real& y, const Options& options) { return max(options.density_end - y, 1e-9); }

GP_INLINE Real density_exponent(const Real& y, const Options& options) {
  return select(y < options.density_start, 2.0 * (y - options.density_start),
                options.density_power * log(density_gap(y, options)));
}

GP_INLINE Term density_effect(const Real& y, const Real& power, const Options& options) {
  const Mask low = y < options.density_start, high = y >= options.density_end;
  const Real gap = density_gap(y, options);
  const Real bump = select(high, 0.0, options.density_scale * power);
  const Real conductor = options.density_floor * power;
  return {select(low, conductor, 2.0 * y - options.density_offset + bump),
          select(low, -2.0 * conductor, options.density_power * bump / gap - 2.0)};
}

#if GP_ELECTRON
// Moller (q < 0) and Bhabha (q > 0) scattering, after Berger and Seltzer.
GP_INLINE Term collision_term(const Kinematics& k, const Real& y, const Real& qop, const Particle&,
                              const Options& options) {
  constexpr double kLn2 = 0.6931471805599453;
  const Real a = 1.0 / (k.gamma + 1.0), g = 1.0 / k.gamma;
  const Real kinetic = k.beta_gamma * k.beta_gamma * a;  // gamma - 1
  const Real gamma_by_log = -k.beta2 * k.gamma;

  const Real moller = g * g * (1.0 + kLn2) - 2.0 * kLn2 * g + 0.125 * (1.0 - g) * (1.0 - g);
  const Real moller_by_gamma = -g * g * (2.0 * g * (1.0 + kLn2) - 2.0 * kLn2 - 0.25 * (1.0 - g));
  const Real sum = 23.0 + a * (14.0 + a * (10.0 + 4.0 * a));
  const Real bhabha = 2.0 * kLn2 - (1.0 / 12.0) * k.beta2 * sum;
  const Real bhabha_by_gamma =
      (1.0 / 12.0) * (k.beta2 * a * a * (14.0 + a * (20.0 + 12.0 * a)) - 2.0 * g * g * g * sum);

  const Mask positron = qop > 0.0;
  return {options.log_excitation + y + 0.5 * (log(0.125 * kinetic) + select(positron, bhabha, moller)),
          0.5 * gamma_by_log * (1.0 / kinetic + select(positron, bhabha_by_gamma, moller_by_gamma)) - 1.0};
}
#else
// The bracket of the Bethe equation, without the density effect.
GP_INLINE Term collision_term(const Kinematics& k, const Real& y, const Real&, const Particle& particle,
                              const Options& options) {
  const Real ratio = kElectronMass * particle.inverse_mass;
  const Real recoil = 1.0 + ratio * (2.0 * k.gamma + ratio);  // the denominator of W_max
  return {options.log_excitation + 2.0 * y - 0.5 * log(recoil) - k.beta2,
          k.beta2 * (ratio * k.gamma / recoil + 2.0 * (1.0 - k.beta2)) - 2.0};
}
#endif

GP_INLINE Loss loss_from(const Real& qop, const Kinematics& k, const Term& collision, const Term& density,
                         const Particle& particle, const Options& options) {
  const Real scale = options.strength * particle.charge_squared * particle.inverse_mass * k.slowness *
                     k.inverse_beta * k.inverse_beta2;
  Real relative = scale * (collision.value - 0.5 * density.value);
  Real slope = relative * (5.0 - 3.0 * k.beta2) + scale * (collision.by_log - 0.5 * density.by_log);
  if (GP_ELECTRON) {  // bremsstrahlung: -dE/ds = E / X0
    relative = relative + options.inverse_radiation_length * k.inverse_beta2;
    slope = slope + options.inverse_radiation_length * (3.0 * k.inverse_beta2 - 2.0);
  }
  return {relative * qop, slope, relative};
}

// The loss at N values of q/p. It is a chain of slow functions, so the values take each link together.
template <int N>
GP_INLINE void energy_losses(const Real* qop, Loss* loss, const Particle& particle, const Options& options) {
  Kinematics k[N];
  Real y[N], power[N];
  Term collision[N];
  GP_UNROLL for (int i = 0; i < N; ++i) k[i] = Kinematics(particle, qop[i]), y[i] = -log(k[i].slowness);
  GP_UNROLL for (int i = 0; i < N; ++i) power[i] = density_exponent(y[i], options);
  GP_UNROLL for (int i = 0; i < N; ++i) collision[i] = collision_term(k[i], y[i], qop[i], particle, options);
  GP_UNROLL for (int i = 0; i < N; ++i) power[i] = exp(power[i]);
  GP_UNROLL for (int i = 0; i < N; ++i) {
    loss[i] = loss_from(qop[i], k[i], collision[i], density_effect(y[i], power[i], options), particle, options);
  }
}
#else
template <int N>
GP_INLINE void energy_losses(const Real*, Loss*, const Particle&, const Options&) {}
#endif

GP_INLINE Loss energy_loss(const Real& qop, const Particle& particle, const Options& options) {
  Loss loss = {0.0, 0.0, 0.0};
  energy_losses<1>(&qop, &loss, particle, options);
  return loss;
}
