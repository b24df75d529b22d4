// The boxes of the index that one ray meets, in the order in which it enters them.

#include "navigation/index.h"
#include "navigation/search.h"

template <class Row>
GP_INLINE void fetch_early(const void* table, int row) {
  const char* from = static_cast<const char*>(table) + row * sizeof(Row);
  GP_UNROLL for (unsigned at = 0; at < sizeof(Row); at += 64) __builtin_prefetch(from + at);
}

class BoxList {
 public:
  // Level by level, so that no node waits for the one before it. Returns whether there was room for all.
  GP_CALLED bool fill(const Search& search, const Ray& given, float from, float to) {
    const Ray ray = given;
    int queue[kCapacity + kBranches], queued = 1, count = 0;
    Boxes found;
    queue[0] = 0;
    for (int i = 0; i < queued; ++i) {
      const IndexNode& node = search.nodes[queue[i]];
      const BoxHits hits = intersect_boxes(node, ray, from, to);
      const unsigned leaves = hits.met & sign_bits(*reinterpret_cast<const Ints*>(node.child));
      const unsigned inner = hits.met ^ leaves;
      compress_lanes(queue + queued, node.child, inner);
      compress_lanes(found.module + count, node.child, leaves);
      compress_lanes(found.entry + count, hits.entry, leaves);
      compress_lanes(found.exit + count, hits.exit, leaves);
      // Few nodes have more than two branches to follow, and a loop over just those would be mispredicted.
      GP_UNROLL for (int j = 0; j < 2; ++j) {
        const int child = node.child[kLaneLists.of[inner][j]];
        fetch_early<IndexNode>(search.nodes, child > 0 ? child : 0);
      }
      queued += __builtin_popcount(inner), count += __builtin_popcount(leaves);
      if (queued > kCapacity || count > kCapacity) return false;
    }
    keep_in_order(found, count);
    return true;
  }

  // Goes to the first box that the ray has not left at `from`, which only ever rises. `but` is a module to pass over.
  GP_INLINE void begin(float from, int but) {
    first_ = first_from(first_, from, -1, -1);
    at_ = first_from(first_, from, but, but);
  }
  GP_INLINE void advance(float from, int but) { at_ = first_from(at_ + 1, from, but, module()); }

  GP_INLINE int module() const { return boxes_.module[at_]; }  // -1 after the last
  GP_INLINE float entry() const { return boxes_.entry[at_]; }
  GP_INLINE float first_entry() const { return boxes_.entry[first_]; }

 private:
  static constexpr int kCapacity = 256;

  struct Boxes {
    float entry[kCapacity + 2 * kBranches], exit[kCapacity + 2 * kBranches];
    int module[kCapacity + 2 * kBranches];
  };

  // Passes over the boxes of two modules.
  GP_INLINE int first_from(int i, float from, int but, int nor) const {
    for (;; i += kBranches) {
      const Ints modules = *reinterpret_cast<const Ints*>(boxes_.module + i);
      const Ints fits =
          (*reinterpret_cast<const Floats*>(boxes_.exit + i) >= from) & (modules != but) & (modules != nor);
      if (const unsigned bits = sign_bits(fits | modules)) return i + lowest_bit(bits);
    }
  }

  // Sorts by entry without a branch: a box's rank is the count of earlier ones. Positive floats sort as their bits do.
  GP_INLINE void keep_in_order(const Boxes& found, int count) {
    int keys[kCapacity + kBranches];
    for (int first = 0; first < count; first += kBranches) {
      const Ints places = *reinterpret_cast<const Ints*>(kLaneLists.of[(1 << kBranches) - 1]) + first;
      *reinterpret_cast<Ints*>(keys + first) =
          (*reinterpret_cast<const Ints*>(found.entry + first) & -kCapacity) | places;
    }
    for (int first = 0; first < count; first += kBranches) {
      const Ints own = *reinterpret_cast<const Ints*>(keys + first);
      Ints rank = {};
      for (int j = 0; j < count; ++j) rank -= keys[j] < own;
      for (int i = first; i < count && i < first + kBranches; ++i) {
        const int place = rank[i - first], key = keys[i] & -kCapacity;
        __builtin_memcpy(boxes_.entry + place, &key, sizeof key);
        boxes_.exit[place] = found.exit[i], boxes_.module[place] = ~found.module[i];
      }
    }
    boxes_.entry[count] = __builtin_inff(), boxes_.module[count] = -1, first_ = 0;
  }

  Boxes boxes_;
  int first_, at_;
};
