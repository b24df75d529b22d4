// What all tracks share: the map's nodes, the table of materials, and the settings.

#include "generated/records.h"
#include "machine/nodes.h"
#include "material/loss_table.h"

struct World {
  Nodes nodes;
  Table materials;
  Options options;
  LossTable* losses = nullptr;

  GP_INLINE Coefficients material(const Real& row) const { return material_in(materials, row); }
};
