// A walk through the tree of bounding boxes along a step, nearest box first.

#include "machine/boxes.h"

class Walk {
 public:
  GP_INLINE void begin() { waiting_ = 0, stack_[waiting_++] = {0, 0.0f}; }

  // The next leaf whose box the ray is within between `from` and `to`, or -1. `to` may fall from call to call.
  GP_INLINE int next(const IndexNode* nodes, const Ray& ray, float from, float to) {
    while (waiting_ > 0) {
      const Waiting next = stack_[--waiting_];
      if (next.entry > to) continue;
      if (next.child < 0) return ~next.child;
      const BoxHits hits = intersect_boxes(nodes[next.child], ray, from, to);
      const int bottom = waiting_;
      for (unsigned left = hits.met; left; left &= left - 1) {
        const int branch = lowest_bit(left);
        const float entry = hits.entry[branch];
        GP_ASSERT(true, waiting_ < int(sizeof stack_ / sizeof *stack_));
        int place = waiting_++;
        for (; place > bottom && stack_[place - 1].entry < entry; --place) stack_[place] = stack_[place - 1];
        stack_[place] = {nodes[next.child].child[branch], entry};
      }
    }
    return -1;
  }

 private:
  struct Waiting {
    int child;
    float entry;
  } stack_[(kBranches - 1) * kDeepest + 2];
  int waiting_;
};

// Calls `consider` with each leaf whose box the step is within between `from` and `to`. It may lower `to`.
template <class Consider>
GP_INLINE void walk(const IndexNode* nodes, const Arc& arc, Real length, Real padding, Real from, const Real& to,
                    const Consider& consider) {
  const Vec3 chord = chord_of(arc, length);
  const Ray ray(arc.origin, chord, widened(deviation_from(arc, length, arc.origin, chord), padding), length);
  Walk boxes;
  boxes.begin();
  for (int leaf; (leaf = boxes.next(nodes, ray, along_ray(from), along_ray(to))) >= 0;) consider(leaf);
}

// Calls `consider` with each leaf whose box is within `reach` of the point along each axis.
template <class Consider>
GP_INLINE void each_box_at(const IndexNode* nodes, const Vec3& point, float reach, const Consider& consider) {
  const Ray ray(point, reach);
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
