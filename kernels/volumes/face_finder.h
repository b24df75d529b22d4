// For one track, where a step first passes from its volume into another.
//
// A track is in the volume that holds the point kBeyondFace ahead of it. So nearly shared faces are one.

#include "volumes/stack.h"

struct NearestFace {
  Real distance;
  Vec3 normal;
};

// `arc` is in the frame of the level. `placed` is one of its daughters, or null for its own solid.
static GP_CALLED void try_solid(const Search& search, const VolumeStack::Level& level, const Daughter* placed,
                                const Arc& arc, Real from, Real graze, NearestFace& nearest) {
  const Arc own = placed ? placed->inward.of(arc) : arc;
  const Logical& logical = placed ? search.logicals[int(placed->logical)] : *level.logical;
  SolidSearch solid(search, logical, own, !placed, from, nearest.distance, graze);
  if (solid.run())
    nearest.normal = level.inward.turn_back(placed ? placed->inward.turn_back(solid.gradient) : solid.gradient);
}

static GP_CALLED void try_daughters(const Search& search, const VolumeStack::Level& level, const Daughter* after,
                                    const Arc& arc, Real from, Real graze, NearestFace& nearest) {
  walk(search.volume_nodes + whole(level.logical->first_node), arc, nearest.distance, 0.0, 0.0, nearest.distance,
       [&](int row) {
         if (search.daughters + row > after)
           try_solid(search, level, search.daughters + row, arc, from, graze, nearest);
       });
}

GP_INLINE NearestFace nearest_face(const Search& search, VolumeStack& stack, const Arc& arc, Real from, Real to,
                                   Real graze) {
  NearestFace nearest = {to, arc.first};
  const VolumeStack::Level& top = stack.top();
  const Arc local = top.inward.of(arc);
  if (stack.depth > 0) try_solid(search, top, nullptr, local, from, graze, nearest);
  if (any(top.logical->first_node >= 0.0)) try_daughters(search, top, nullptr, local, from, graze, nearest);
  GP_ROLLED for (int k = top.doubt; k > 0; k = stack.levels[k - 1].doubt) {
    const VolumeStack::Level &level = stack.levels[k], &mother = stack.levels[k - 1];
    const Real s = nearest.distance, reach = s + s * s * (sum_abs(arc.second) + s * sum_abs(arc.third));
    if (level.is_safe(arc.origin, reach)) continue;
    if (!level.is_safe(stack.located, 0.5 * level.safety)) stack.renew_safety(search, k);
    if (level.is_safe(arc.origin, reach)) continue;
    const Daughter* placed = level.placed;
    const Arc outer = mother.inward.of(arc);
    if (placed->may_stick_out) try_solid(search, mother, nullptr, outer, from, graze, nearest);
    if (placed->may_be_covered) try_daughters(search, mother, placed, outer, from, graze, nearest);
  }
  return nearest;
}

GP_INLINE FaceCrossing crossing_into(const Search& search, const VolumeStack& stack, Real distance, const Vec3& normal,
                                     bool enters, bool overlaps) {
  const Logical* logical = stack.top().logical;
  return {distance, normal, stack.top().number, double(logical - search.logicals), logical->material,
          enters ? logical->gives_row : Real(0.0), double(overlaps)};
}

// The stack only saves work: it is checked against the step's start, whatever it was left as.
GP_INLINE FaceCrossing first_face(const Search& search, VolumeStack& stack, const VolumeQuery& query, Real graze) {
  const SearchOptions& rules = *reinterpret_cast<const SearchOptions*>(search.rules);
  const Arc& arc = query.arc;
  if (any(query.number < 0.0)) stack.clear(search, int(rules.space.value));
  const Vec3 start = path_at(arc, kBeyondFace).value;
  if (any((sum_abs(start - stack.located) > 0.01 * kSkin) | (query.number != stack.top().number)))
    stack.locate(search, start);
  if (any(query.number != stack.top().number)) {
    // Within the skin of a shared face the stack keeps whichever volume it had, so only a fresh one can tell.
    stack.clear(search, int(rules.space.value)), stack.locate(search, start);
    if (any(query.number != stack.top().number)) return crossing_into(search, stack, 0.0, arc.first, false, false);
  }

  const Real to = query.length + kBeyondFace;
  GP_ROLLED for (Real from = kBeyondFace; any(from < to);) {
    const NearestFace face = nearest_face(search, stack, arc, from, to, graze);
    if (!any(face.distance < to)) break;
    from = face.distance + kBeyondFace;
    const Logical& left = *stack.top().logical;
    const int left_depth = stack.depth, left_doubt = stack.top().doubt;
    const Vec3 beyond = path_at(arc, from).value, in_left = stack.top().inward.of(beyond);
    const int kept = stack.locate(search, beyond);
    if (any(query.number == stack.top().number)) continue;

    // A solid that holds a point of another volume, which is not within it, overlaps that.
    const bool enters = stack.depth > kept;
    const bool overlaps =
        (left_doubt > 0 && left_depth > kept && contains(search, left, in_left, -kSkin)) ||
        (stack.top().doubt > 0 && enters &&
         VolumeStack::holds(search, stack.top(), path_at(arc, face.distance - kBeyondFace).value, -kSkin));
    const Vec3 heading = path_at(arc, face.distance).first;
    const Vec3 normal = (1.0 / sqrt(dot(face.normal, face.normal))) * face.normal;
    const Vec3 steep = select(abs(dot(normal, heading)) > kFlattestFace, normal, heading);
    return crossing_into(search, stack, face.distance, steep, enters, overlaps);
  }
  return {kFar};
}
