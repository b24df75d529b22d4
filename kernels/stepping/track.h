// A track's state during a leg. It is made of Reals alone, so that a CPU can move one lane of it.

#include "material/medium.h"
#include "stepping/target.h"
#include "stepping/transport.h"
#include "stepping/world.h"

GP_INLINE State select(const Mask& mask, const State& a, const State& b) {
  return {select(mask, a.position, b.position), select(mask, a.direction, b.direction), select(mask, a.qop, b.qop)};
}

struct Track {
  State state;
  Real coupling;  // curvature per unit of q/p and of field; 0 for a neutral
  Target target;
  Real status;
  Real sense;      // +1 forward, -1 backward
  Real side;       // side * F is the height above the target: positive until the crossing
  Real armed;      // 1 once the height has been positive; a track can start out leaving a line
  Real overshot;   // 1 while the track is past the crossing, and so must step back
  Real path_length, steps;
  Real step_size;  // what the error control allows; 0 before the first step
  Species species;
#if GP_STEPPER == GP_PAPER
  Real rough_path;  // how much further it goes cell by cell
  GP_INLINE Mask by_cell() const { return rough_path > 0.0; }
#else
  GP_INLINE Mask by_cell() const { return Mask(true); }
#endif
#if GP_OUTSIDE_ZERO || GP_MAGNETS
  Real inside;  // a bit for each map that the last step was within
#endif
#if GP_MATERIAL
  Real volume;              // its row in the table of materials
  Loss loss;                // at the present q/p
  Real inverse_first_rate;  // 1 / loss.rate at the leg's start, or 0
#endif
#if GP_NOISE
  Real first_qop;  // of the leg
#endif
#if GP_TIME
  TimeRate time;  // of the leg so far
#endif

  // Takes the table's next piece where q/p has left the last.
  GP_INLINE void follow_loss(const World& world) {
#if GP_LOSS_TABLE
    const Real middle = middle_of_piece(state.qop);
    const Mask left = running() & (middle != curve.middle);
    if (any(left)) world.losses->look_up(curve, left, middle, species, volume, world.materials);
#endif
  }
#if GP_LOSS_TABLE
  LossCurve curve;  // around the present q/p
  GP_INLINE Medium medium(const World& world) const { return {world, species, volume, curve, running()}; }
#elif GP_MATERIAL
  GP_INLINE Medium medium(const World& world) const { return {world, species, volume}; }
#else
  GP_INLINE Medium medium(const World&) const { return {}; }
#endif
  GP_INLINE Mask running() const { return status == kRunning; }
  GP_INLINE void end_if(const Mask& condition, double code) {
    status = select(running() & condition, code, status);
  }
};

struct PropagationState {
  Track track;
  Transport transport;
};
