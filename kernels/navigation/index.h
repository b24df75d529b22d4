// The first crossing of any surface within a stretch, by a walk through the tree of boxes, nearest box first.

#include "machine/boxes.h"
#include "navigation/roots.h"

struct Hit {
  int module;  // -1 for none
  Root root;
  bool crowded;  // other surfaces are crossed within kApart of it
};

// Of crossings within kApart of each other, it takes the module that comes first. Those up to `after` are left out.
GP_INLINE Hit first_hit(const Search& search, const Ray& ray, const Stretch& stretch, int after, Real graze) {
  struct Waiting {
    int child;
    float entry;
  } stack[(kBranches - 1) * kDeepest + 2];
  int waiting = 0;
  stack[waiting++] = {0, 0.0f};
  Hit best = {-1, {kFar}, false};
  const float from = float(stretch.from.value);
  float to = float(stretch.to.value);

  while (waiting > 0) {
    const Waiting next = stack[--waiting];
    if (next.entry > to) continue;
    if (next.child >= 0) {
      const IndexNode& node = search.nodes[next.child];
      float entry[kBranches];
      const int bottom = waiting;
      for (unsigned left = enter_branches(node, ray, from, to, entry); left; left &= left - 1) {
        const int branch = lowest_bit(left);
        int place = waiting++;
        for (; place > bottom && stack[place - 1].entry < entry[branch]; --place) stack[place] = stack[place - 1];
        stack[place] = {node.child[branch], entry[branch]};
      }
      continue;
    }
    const int module = ~next.child;
    if (module <= after || module == best.module) continue;
    const Root root = first_root(search, search.modules[module], stretch, graze);
    if (any((root.distance == kFar) | (root.distance > best.root.distance + kApart))) continue;
    const Real nearest = min(root.distance, best.root.distance);
    best.crowded = any(root.distance >= best.root.distance - kApart);
    if (!best.crowded || module < best.module) best.module = module, best.root = root;
    best.root.distance = nearest;
    to = float((nearest + kApart).value);
  }
  return best;
}
