// What a track gathers on its way: the 7x7 Jacobian at fixed path length, and the noise.

#include "material/noise.h"

struct Transport {
  Real qop_by_qop;  // the rest of the last row is zero in uniform material (the paper's equations B.20 and B.21)
#if GP_JACOBIAN
  Column column[7];  // by x, y, z, nx, ny, nz and q/p
#endif
#if GP_NOISE
  Noise noise;
#endif

  GP_INLINE void reset() {
    qop_by_qop = 1.0;
#if GP_JACOBIAN
    GP_UNROLL for (int j = 0; j < 7; ++j) {
      column[j] = {{double(j == 0), double(j == 1), double(j == 2)},
                   {double(j == 3), double(j == 4), double(j == 5)}};
    }
#endif
#if GP_NOISE
    noise.clear();
#endif
  }

  // Multiplies from the left by a map's matrix (the paper's equation B.10). Going a column at a time keeps
  // few values live, which is what fits the kernel into a GPU's registers.
  template <class Map>
  GP_INLINE void apply(const Map& map) {
#if GP_JACOBIAN
    // In a constant field a shifted track stays a shifted copy, so three columns never change.
    GP_ROLLED for (int j = GP_FIELD == GP_CONSTANT ? 3 : 0; j < 6; ++j) map(column[j], Zero{});
    map(column[6], qop_by_qop);
#endif
    if (GP_MATERIAL) qop_by_qop = map.gain * qop_by_qop;
#if GP_NOISE
    noise.transform(map);
#endif
  }
};
