// The thin layer at a leg's end. What happens there is traced from gpuprop/formulae/surface_crossing.py.

#include "stepping/track.h"

#if GP_LAYERS || defined(GP_SEARCH)
// Leaves the tracks that have `arrived` behind the layer, or ends them in it.
GP_INLINE SurfaceCrossing cross_layer(Track& track, const Mask& arrived, const Leg& leg, const Depth& depth,
                                      const LayerOptions& options, const World& world) {
  const Mask crosses = arrived & (leg.layer > 0.0);
  if (!any(crosses)) return {{track.state.qop, 1.0, 0.0, 0.0, 0.0}, kOk, 0.0, depth};
  // A leg that steps back to an overlapping module still crosses its layer in the call's direction.
  const Real sense = world.options.sense == 0 ? track.sense : Real(world.options.sense);
  const SurfaceCrossing crossing =
      cross_surface(crosses, leg, world.material(leg.layer), track.state, sense, track.species, depth, options);
  GP_ASSERT(crosses, (crossing.x_over_x0 >= 0.0) & (crossing.effect.qop * track.state.qop >= 0.0));
  track.state.qop = crossing.effect.qop;
  track.status = select(crossing.status != kOk, crossing.status, track.status);
  return crossing;
}
#endif
