// The thin layer on a leg's target. The formulae are traced from gpuprop/formulae/layer.py.

#include "stepping/track.h"

#if GP_LAYERS
// Takes the tracks that have arrived through their layers, given the row of each one's material and its way through it.
GP_INLINE LayerEffect cross_layer(Track& track, const Real& row, const Real& way, const World& world) {
  const Options& options = world.options;
  const Mask crosses = (track.status == kOk) & (row > 0.0);
  const Coefficients material = world.material(row);
  const Slowed first =
      enter_layer(crosses, track.state.qop, select(crosses, track.sense * way, 0.0), track.species, material);
  Slowed last = first;
  while (any(last.status == kRunning)) {
    last = slow_down(last, options.layer_change, options.max_steps, track.species, material);
  }
  const LayerLoss loss = leave_layer(first, last, track.species, material);

  track.status = select(crosses, loss.status, track.status);
  track.state.qop = select(track.status == kOk, loss.qop, track.state.qop);
  Variances added = {0.0, 0.0};
  if (options.scattering + options.straggling > 0) added = layer_variances(first, loss, track.species, material);
  return {track.state.qop, loss.by_qop, loss.by_log_length, select(crosses, options.scattering * added.angle, 0.0),
          select(crosses, options.straggling * added.qop, 0.0)};
}
#endif
