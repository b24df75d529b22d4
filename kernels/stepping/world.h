// What all tracks share: the map's nodes, the table of materials, and the settings.

#include "generated/records.h"
#include "machine/nodes.h"
#include "machine/rows.h"

struct World {
  Nodes nodes;
  Table materials;
  Options options;
  bool seeded = false;  // whether the columns start from the surface's Basis; see Transport

  // Row 0 is the vacuum.
  GP_INLINE Coefficients material(const Real& row) const {
    return recast<Coefficients>(load<kWordsOf<Coefficients>>(materials, row));
  }
};
