// A track under way. It is made of Reals alone, so that the CPU can move one lane of it.

#include "stepping/target.h"
#include "stepping/transport.h"

struct Track {
  State state;
  Particle particle;
  Target target;
  Real status;
  Real sense;      // +1 forward, -1 backward
  Real side;       // side * F is the height above the target: positive until the crossing
  Real armed;      // 1 once the height has been positive; a track can start out leaving a line
  Real overshot;   // 1 while the track is past the crossing, and so must step back
  Real path_length, steps;
  Real step_size;  // what the error control allows; 0 before the first step
#if GP_STEPPER == GP_PAPER
  Real rough_way;  // how much further it goes cell by cell
#endif
#if GP_OUTSIDE_ZERO
  Real inside;  // 1 if the last step was within the map
#endif
#if GP_MATERIAL
  Loss loss;                // at the present q/p
  Real inverse_first_rate;  // 1 / loss.rate at the start, or 0
#endif
#if GP_TIME
  Real time, time_by_qop;
#endif

#if GP_STEPPER == GP_PAPER
  GP_INLINE Mask by_cell() const { return rough_way > 0.0; }
#else
  GP_INLINE Mask by_cell() const { return Mask(true); }
#endif
  GP_INLINE Mask running() const { return status == kRunning; }
  GP_INLINE void end_if(const Mask& condition, double code) {
    status = select(running() & condition, code, status);
  }
};

struct Bundle {
  Track track;
  Transport transport;
};

// `rows` gives and takes the values that Python and the kernel exchange, by their row numbers.
template <class Rows>
GP_INLINE void load_track(Track& track, Transport& transport, const Rows& rows, const Options& options) {
  const auto vector = [&](int row) { return Vec3{rows.get(row), rows.get(row + 1), rows.get(row + 2)}; };
  track.state = {vector(kStart_state), vector(kStart_state + 3), rows.get(kStart_state + 6)};
  track.particle = make_particle(rows.get(kStart_mass), rows.get(kStart_charge));
  track.target = {vector(kStart_center), vector(kStart_axis), rows.get(kStart_size)};
  track.status = rows.get(kStart_status);
  track.sense = rows.get(kStart_sense);

  const Path straight = {track.state.position, track.state.direction, zero_vector(), zero_vector()};
  const Real f = target_profile(track.target, straight, 0.0, options).value;
  track.side = options.target == kLine ? -track.sense : select(f < 0.0, -1.0, 1.0);
  track.armed = select(track.side * f > 0.0, 1.0, 0.0);
  track.overshot = track.path_length = track.steps = track.step_size = 0.0;
#if GP_STEPPER == GP_PAPER
  track.rough_way = 0.0;
#endif
#if GP_OUTSIDE_ZERO
  track.inside = 0.0;
#endif
#if GP_MATERIAL
  track.loss = energy_loss(track.state.qop, track.particle, options);
  track.inverse_first_rate = select(abs(track.loss.rate) > 1e-30, 1.0 / track.loss.rate, 0.0);
#endif
#if GP_TIME
  track.time = track.time_by_qop = 0.0;
#endif
  transport.reset();
}

template <class Rows>
GP_INLINE void store_track(const Track& track, const Transport& transport, const State& by_path,
                           const Rows& rows) {
  const auto vectors = [&](int row, const Vec3& a, const Vec3& b) {
    const Real values[6] = {a.x, a.y, a.z, b.x, b.y, b.z};
    GP_UNROLL for (int i = 0; i < 6; ++i) rows.set(row + i, values[i]);
  };
  vectors(kEnd_state, track.state.position, track.state.direction);
  rows.set(kEnd_state + 6, track.state.qop);
  vectors(kEnd_by_path, by_path.position, by_path.direction);
  rows.set(kEnd_by_path + 6, by_path.qop);
  rows.set(kEnd_path_length, track.path_length);
  rows.set(kEnd_steps, track.steps);
  rows.set(kEnd_status, track.status);
  rows.set(kEnd_qop_by_qop, transport.qop_by_qop);
#if GP_JACOBIAN
  GP_UNROLL for (int j = 0; j < 7; ++j) {
    vectors(kEnd_columns + 6 * j, transport.column[j].position, transport.column[j].direction);
  }
#endif
#if GP_TIME
  rows.set(kEnd_time, track.time);
  rows.set(kEnd_time + 1, track.time_by_qop);
#endif
#if GP_NOISE
  GP_ROLLED for (int i = 0; i < 49; ++i) {
    rows.set(kEnd_scattering + i, transport.scattering.at[i / 7][i % 7]);
    rows.set(kEnd_straggling + i, transport.straggling.at[i / 7][i % 7]);
  }
#endif
}
