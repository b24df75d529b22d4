// What is transported with a track: its columns of derivatives at fixed path length, and the noise.
// gpuprop/formulae/columns.py names the columns, and says how each starts.

#include "generated/columns.h"
#include "material/noise.h"
#include "stepping/sources.h"

struct Transport {
  Real qop_by_qop;  // the rest of the last row is zero in uniform material (the paper's equations B.20 and B.21)
#if GP_JACOBIAN
  Column column[kColumns];
#endif
#if GP_NOISE
  Noise noise;
#endif

  GP_INLINE void reset(const Basis& basis) {
    qop_by_qop = 1.0;
#if GP_JACOBIAN
    start_columns(column, basis);
#endif
#if GP_NOISE
    noise.clear();
#endif
  }

  // Multiplies the Jacobian from the left by a map's matrix (the paper's equation B.10). Going a column at a time keeps
  // few values live, which is what fits the kernel into a GPU's registers.
  template <class Map, class Sources>
  GP_INLINE void apply(const Map& map, const Sources& sources) {
#if GP_JACOBIAN
    // In a constant field a shifted track stays a shifted copy, so the columns of the shifts never change.
    GP_ROLLED for (int j = GP_FIELD == GP_CONSTANT ? kShiftColumns : 0; j < kQopColumn; ++j) map(column[j], Zero{});
    map(column[kQopColumn], qop_by_qop);
#endif
#if GP_FIELD_COLUMNS
    GP_ROLLED for (int i = 0; i < GP_FIELD_COLUMNS; ++i) map(column[kQopColumn + 1 + i], sources.of_field(i));
#endif
#if GP_LOSS_COLUMN
    map(column[kColumns - 1], sources.of_loss());
#endif
    if (GP_MATERIAL) qop_by_qop = map.gain * qop_by_qop;
  }
};
