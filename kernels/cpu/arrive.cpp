// The last stage of a leg on a CPU, for the slots of one block.

#include "generated/stage.h"

extern "C" GP_FLATTEN void stage(const Batch& given, const Place& first, int slots, const Work& work) {
  const Batch batch = given;  // which no store can change
  for (int slot = 0; slot < slots; slot += kLanes) {
    arrive(batch, first.from(slot), work.start.at(slot), work.bound.at(slot), work.end.at(slot),
           work.next_bound.at(slot));
  }
}
