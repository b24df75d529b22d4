// The first stage on a CPU, for the slots of one block.

#include "generated/stage.h"

extern "C" GP_FLATTEN void stage(const Batch& given, const Place& first, int slots, const Work& work) {
  const Batch batch = given;  // which no store can change
  for (int slot = 0; slot < slots; slot += kLanes) {
    depart(batch, first.from(slot), work.start.at(slot), work.bound.at(slot));
  }
}
