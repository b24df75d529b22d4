// The CPU entry: it takes a block of tracks through all their legs, a leg at a time, while the block is in cache.

#define GP_HOLDS_LOSS_TABLE 1

#include "cpu/lanes.h"
#include "cpu/slots.h"
#include "stepping/leg.h"

// It starts as zero bytes, and serves one table of materials. The work arrays follow it.
struct ThreadMemory {
  PropagationState block[kSlots / kLanes];
  Depth depths[kSlots / kLanes];
  Leg legs[kSlots / kLanes];
  LossTable losses;
};

extern "C" long long workspace_bytes(long long bound_height) {
  return sizeof(ThreadMemory) + sizeof(double) * kSlots * (kStartHeight + 2 * bound_height + kEndHeight);
}

GP_INLINE Work work_behind(ThreadMemory* workspace, int bound_height) {
  double* start = reinterpret_cast<double*>(workspace + 1);
  double* bound = start + kSlots * kStartHeight;
  return {{start, kStartHeight}, {bound, bound_height}, {bound + kSlots * bound_height, bound_height},
          {bound + 2 * kSlots * bound_height, kEndHeight}};
}

GP_INLINE void integrate_leg(ThreadMemory& memory, Slots& slots, const Batch& batch, const World& world,
                             const Work& work) {
  PropagationState* block = memory.block;
  const auto step = [&](PropagationState& lanes) {
    slots.fetch_another();
    try_step(lanes, world);
  };
  for (int slot = 0; slot < slots.used; slot += kLanes) {
    PropagationState& lanes = block[slot / kLanes];
    lanes.track.status = select(slots.is_used(slot), lanes.track.status, kInvalidInput);
    const Leg& leg = memory.legs[slot / kLanes] = leg_at(batch, slots.at(slot));
    begin_leg(lanes, leg, get<Basis>(work.bound.at(slot)), world);
    step_in_place(lanes, step);
  }
  step_stragglers(block, slots.used, step);
  for (int slot = 0; slot < slots.used; slot += kLanes) {
    slots.fetch_up_to(slot + kLanes);
    PropagationState& lanes = block[slot / kLanes];
    const Leg& leg = memory.legs[slot / kLanes];
    turn_to_surface(lanes.track, leg, world.options);
    while (any(lanes.track.running())) try_step(lanes, world);
    end_leg(lanes, memory.depths[slot / kLanes], leg, world, work.end.at(slot));
  }
}

extern "C" GP_FLATTEN void integrate(long long first, long long stop, const Batch* given,
                                     const float* map, const Options* options, Stage* depart,
                                     Stage* arrive, long long bound_height, ThreadMemory* workspace) {
  PropagationState* block = workspace->block;
  Depth* depths = workspace->depths;
  const Batch batch = *given;
  const World world = {{map, options->stride[0], options->stride[1]}, batch.materials, *options, &workspace->losses};
  Work work = work_behind(workspace, bound_height);
  // Tracks with several legs write more rows, which would push a whole block out of the cache.
  const int most = batch.first_leg ? kSlots / 2 : kSlots;
  for (; first < stop; first += most) {
    Slots slots(batch, first, stop - first < most ? int(stop - first) : most);
    for (long long leg = 0; slots.take_leg(leg); ++leg) {
      if (leg == 0) {
        depart(batch, slots.at(0), (slots.used + kLanes - 1) / kLanes * kLanes, work);
        for (int slot = 0; slot < slots.used; slot += kLanes) {
          begin_track(block[slot / kLanes], depths[slot / kLanes], work.start.at(slot), batch, slots.at(slot).track);
        }
      }
      integrate_leg(*workspace, slots, batch, world, work);
      arrive(batch, slots.at(0), slots.used, work);
      work = {work.start, work.next_bound, work.bound, work.end};
    }
  }
}
