// What a track gathers on its way: the Jacobian at fixed path length, and the noise.
//
// The columns start as the unit matrix, and so become the 7x7 Jacobian. Where that is not asked for they may be seeded
// instead: four start as the derivatives by the local parameters, and the first two are not needed.

#include "material/noise.h"
#include "stepping/world.h"

struct Transport {
  Real qop_by_qop;  // the rest of the last row is zero in uniform material (the paper's equations B.20 and B.21)
#if GP_JACOBIAN
  Column column[7];  // by x, y, z, nx, ny, nz and q/p
#endif
#if GP_NOISE
  Noise noise;
#endif

  static GP_INLINE int first_column(const World& world) { return world.seeded ? 2 : 0; }

  GP_INLINE void reset(const World& world) {
    qop_by_qop = 1.0;
#if GP_JACOBIAN
    GP_UNROLL for (int j = 0; j < 7; ++j) {
      if (j < 6 && world.seeded) continue;
      column[j] = {{double(j == 0), double(j == 1), double(j == 2)},
                   {double(j == 3), double(j == 4), double(j == 5)}};
    }
#endif
#if GP_NOISE
    noise.clear();
#endif
  }

  GP_INLINE void seed(const Basis& basis) {
#if GP_JACOBIAN
    column[2] = {basis.by_l0, zero_vector()}, column[3] = {basis.by_l1, zero_vector()};
    column[4] = basis.by_phi, column[5] = basis.by_theta;
#endif
  }

  // Multiplies the Jacobian from the left by a map's matrix (the paper's equation B.10). Going a column at a time keeps
  // few values live, which is what fits the kernel into a GPU's registers.
  template <class Map>
  GP_INLINE void apply(const Map& map, const World& world) {
#if GP_JACOBIAN
    // In a constant field a shifted track stays a shifted copy, so the columns of the position never change.
    const int first = GP_FIELD == GP_CONSTANT ? 3 + world.seeded : first_column(world);
    GP_ROLLED for (int j = first; j < 6; ++j) map(column[j], Zero{});
    map(column[6], qop_by_qop);
#endif
    if (GP_MATERIAL) qop_by_qop = map.gain * qop_by_qop;
  }
};
