// The table of materials. Row 0 is the vacuum.

#include "generated/records.h"
#include "machine/rows.h"

GP_INLINE Coefficients material_in(const Table& materials, const Real& row) {
  return recast<Coefficients>(load<kWordsOf<Coefficients>>(materials, row));
}
