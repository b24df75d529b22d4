// A walk through the tree of bounding boxes along a step, nearest box first.

#include "machine/boxes.h"

// Calls `consider` with each module whose box the step is within between `from` and `to`. It may lower `to`.
template <class Consider>
GP_INLINE void walk(const IndexNode* nodes, const Arc& arc, Real length, Real padding, float from, const float& to,
                    const Consider& consider) {
  const Vec3 chord = chord_of(arc, length);
  const Ray ray(arc.origin, chord, widened(deviation_from(arc, length, arc.origin, chord), padding), length);
  struct Waiting {
    int child;
    float entry;
  } stack[(kBranches - 1) * kDeepest + 2];
  int waiting = 0;
  stack[waiting++] = {0, 0.0f};
  while (waiting > 0) {
    const Waiting next = stack[--waiting];
    if (next.entry > to) continue;
    if (next.child < 0) {
      consider(~next.child);
      continue;
    }
    const BoxHits hits = intersect_boxes(nodes[next.child], ray, from, to);
    const int bottom = waiting;
    for (unsigned left = hits.met; left; left &= left - 1) {
      const int branch = lowest_bit(left);
      const float entry = hits.entry[branch];
      GP_ASSERT(true, waiting < int(sizeof stack / sizeof *stack));
      int place = waiting++;
      for (; place > bottom && stack[place - 1].entry < entry; --place) stack[place] = stack[place - 1];
      stack[place] = {nodes[next.child].child[branch], entry};
    }
  }
}

// Calls `consider` with each leaf whose box holds the point.
template <class Consider>
GP_INLINE void each_box_at(const IndexNode* nodes, const Vec3& point, const Consider& consider) {
  const Ray ray(point, {1.0, 1.0, 1.0}, {zero_vector(), zero_vector()}, 0.0);
  int stack[(kBranches - 1) * kDeepest + 2], waiting = 0;
  stack[waiting++] = 0;
  while (waiting > 0) {
    const IndexNode& node = nodes[stack[--waiting]];
    for (unsigned left = intersect_boxes(node, ray, 0.0f, 0.0f).met; left; left &= left - 1) {
      const int child = node.child[lowest_bit(left)];
      if (child < 0) consider(~child);
      else stack[waiting++] = child;
    }
  }
}
