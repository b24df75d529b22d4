// A particle in the volume of its leg. The formulae are traced from gpuprop/formulae.

#include "generated/formulae.h"
#include "stepping/world.h"

#if GP_MATERIAL
GP_INLINE Loss select(const Mask& mask, const Loss& a, const Loss& b) {
  return {select(mask, a.rate, b.rate), select(mask, a.slope, b.slope), select(mask, a.relative, b.relative)};
}

struct Medium {
  const World& world;
  const Species& species;
  const Real& volume;  // its row in the table of materials

#if GP_LOSS_TABLE
  const LossCurve& curve;
  Mask running;  // the other tracks' losses are never used

  GP_INLINE LossPair losses_at(const Real& first, const Real& second) const {
    const LossPair tabulated = {curve.at(first), curve.at(second)};
    const Mask beyond = running & ~(curve.covers(first) & curve.covers(second));
    if (__builtin_expect(!any(beyond), true)) return tabulated;
    const LossPair exact = exact_losses(first, second, species, volume, world.materials);
    return {select(beyond, exact.first, tabulated.first), select(beyond, exact.second, tabulated.second)};
  }
  GP_INLINE Loss loss_at(const Real& qop) const { return losses_at(qop, qop).first; }
#else
  GP_INLINE LossPair losses_at(const Real& first, const Real& second) const {
    return mean_losses(first, second, species, world.material(volume));
  }
  GP_INLINE Loss loss_at(const Real& qop) const { return mean_loss(qop, species, world.material(volume)); }
#endif

  GP_INLINE Mask stops(const Real& qop) const {
    const Mask slow = is_too_slow(qop, species);
    return any(slow) ? slow & (world.material(volume).strength > 0.0) : slow;
  }
};
#else
struct Medium {};
#endif
