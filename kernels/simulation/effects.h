// The random effects of material on a track in a search. They are traced from gpuprop/formulae/sampled_*.py.

#include "generated/simulation.h"
#include "navigation/search.h"
#include "stepping/track.h"

struct RandomEffects {
  const World& world;
  const Search& search;
  Track& track;
  History& history;
  Stream stream;  // at the history's place

  GP_INLINE RandomEffects(const World& world, const Search& search, const SearchOptions& rules, const TrackOptions& own,
                          Track& track, History& history)
      : world(world), search(search), track(track), history(history),
        stream{rules.seed_low, rules.seed_high, own.number_low, own.number_high, history.place} {}

  // Leaves the tracks that have `arrived` behind the leg's layer, or ends them in it.
  GP_INLINE LayerCrossed cross_layer(Mask arrived, const Leg& leg) {
    const Mask crosses = arrived & (leg.layer > 0.0);
    if (!any(crosses)) return {0.0, 0.0};
    const SampledLayer sampled = sample_layer(crosses, leg, world.material(leg.layer), track.state, track.species,
                                              history.depth, stream, options(), hard_losses());
    GP_ASSERT(crosses, abs(dot(sampled.state.direction, sampled.state.direction) - 1.0) < 1e-6);
    track.state = sampled.state, history.depth = sampled.depth, history.place = sampled.place;
    track.status = select(sampled.status != kOk, sampled.status, track.status);
    return {sampled.x_over_x0, sampled.energy_lost};
  }

#if GP_MATERIAL
  // Shortens the step of the tracks that have `moved`, and deflects its end.
  GP_INLINE void deflect(Mask moved, StepEnds& ends, const Vec3& rotation, Real to_surface) {
    const SampledStep sampled = sample_step(moved, ends, rotation, to_surface, track.species,
                                            world.material(track.volume), history, stream, options(), hard_losses());
    GP_ASSERT(moved, (sampled.ends.length <= ends.length) & (sampled.ends.end.state.qop * track.state.qop >= 0.0));
    ends = sampled.ends, history = sampled.history;
  }
#endif

 private:
  GP_INLINE Table hard_losses() const { return {search.hard_losses, 1}; }

  GP_INLINE LayerOptions options() const {
    const Options& set = world.options;
    return {set.layer_change, set.max_steps, set.scattering, set.straggling, set.total_depth, 0.0};
  }
};
