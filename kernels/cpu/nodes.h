// Reads a map's nodes from memory, each lane from its own cell.

#include "numbers/vec3.h"

typedef float Float4 __attribute__((vector_size(16)));
typedef int Int4 __attribute__((vector_size(16)));

#if defined(__clang__)
#define GP_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define GP_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, Int4{__VA_ARGS__})
#endif

struct Nodes {
  // [nx][ny][nz][3], followed by two floats of padding, so that a node can be read as four floats and a pair as eight.
  const float* values;
  long long stride_x, stride_y;

  static GP_INLINE Nodes at(unsigned long long handle, const int (&stride)[2]) {
    return {reinterpret_cast<const float*>(handle), stride[0], stride[1]};
  }
  GP_INLINE const void* address() const { return values; }

  struct Corner {
    const float* lane[kLanes];
  };

  GP_INLINE Corner corner(const Real& ix, const Real& iy, const Real& iz) const {
    typedef int Integers __attribute__((vector_size(4 * kPartLanes)));
    Corner result;
    const Real whole = ix * double(stride_x) + (iy * double(stride_y) + iz);  // exact in float64, and sooner
    GP_UNROLL for (int i = 0; i < kParts; ++i) {
      const auto integers = [&](const Real& a) { return __builtin_convertvector(a.part[i], Integers); };
      const Integers node =
          GP_FLOAT32 ? integers(ix) * int(stride_x) + integers(iy) * int(stride_y) + integers(iz) : integers(whole);
      GP_UNROLL for (int k = 0; k < kPartLanes; ++k) {
        result.lane[i * kPartLanes + k] = values + 3ll * node[k];
      }
    }
    return result;
  }

  // Sixteen nodes in a row, which may lie in four lines of the cache.
  GP_INLINE void fetch_early(const Corner& from, int dx, int dy) const {
    GP_UNROLL for (int k = 0; k < kLanes; ++k) {
      const float* row = from.lane[k] + 3 * (dx * stride_x + dy * stride_y);
      GP_UNROLL for (int line = 0; line < 4; ++line) __builtin_prefetch(row + 16 * line);
    }
  }

  // Loads a node whole for four lanes at a time and transposes, which beats twelve gathers.
  GP_INLINE Vec3 fetch(const Corner& from, int dx, int dy, int dz) const {
    typedef Scalar Scalar4 __attribute__((vector_size(4 * sizeof(Scalar))));
    const long long offset = 3 * (dx * stride_x + dy * stride_y + dz);
    Scalar4 x[kLanes / 4], y[kLanes / 4], z[kLanes / 4];
    GP_UNROLL for (int group = 0; group < kLanes / 4; ++group) {
      Float4 n[4];
      GP_UNROLL for (int k = 0; k < 4; ++k) __builtin_memcpy(&n[k], from.lane[4 * group + k] + offset, 16);
      const Float4 xy01 = GP_SHUFFLE(n[0], n[1], 0, 4, 1, 5), z01 = GP_SHUFFLE(n[0], n[1], 2, 6, 3, 7);
      const Float4 xy23 = GP_SHUFFLE(n[2], n[3], 0, 4, 1, 5), z23 = GP_SHUFFLE(n[2], n[3], 2, 6, 3, 7);
      widen(GP_SHUFFLE(xy01, xy23, 0, 1, 4, 5), x[group]);
      widen(GP_SHUFFLE(xy01, xy23, 2, 3, 6, 7), y[group]);
      widen(GP_SHUFFLE(z01, z23, 0, 1, 4, 5), z[group]);
    }
    Vec3 node;
    __builtin_memcpy(&node.x, x, sizeof x);
    __builtin_memcpy(&node.y, y, sizeof y);
    __builtin_memcpy(&node.z, z, sizeof z);
    return node;
  }

  // A node and the next along z.
  GP_INLINE void fetch_pair(const Corner& from, int dx, int dy, Vec3 (&pair)[2]) const {
#if defined(GP_AVX512) && !GP_FLOAT32
    // Transposing all six floats of eight lanes at once takes a third of the shuffles.
    typedef float Float8 __attribute__((vector_size(32), aligned(4)));
    typedef float Float16 __attribute__((vector_size(64)));
    typedef int Order __attribute__((vector_size(64)));
    const auto at = [&](int k) {
      return *reinterpret_cast<const Float8*>(from.lane[k] + 3 * (dx * stride_x + dy * stride_y));
    };
    Float16 two[4];
    GP_UNROLL for (int k = 0; k < 4; ++k) {
      two[k] = __builtin_ia32_insertf32x8_mask(__builtin_ia32_ps512_256ps(at(2 * k)), at(2 * k + 1), 1, Float16{},
                                               kEveryLane);
    }
    const Order by_row = {0, 8, 16, 24, 1, 9, 17, 25, 2, 10, 18, 26, 3, 11, 19, 27};
    const Order by_lane = {0, 1, 2, 3, 16, 17, 18, 19, 4, 5, 6, 7, 20, 21, 22, 23};
    const auto rows = [&](int first_row, int k) { return __builtin_shuffle(two[k], two[k + 1], by_row + first_row); };
    const Float16 both[3] = {__builtin_shuffle(rows(0, 0), rows(0, 2), by_lane),
                             __builtin_shuffle(rows(0, 0), rows(0, 2), by_lane + 8),
                             __builtin_shuffle(rows(4, 0), rows(4, 2), by_lane)};
    GP_UNROLL for (int row = 0; row < 6; ++row) {
      const Float8 narrow = reinterpret_cast<const Float8*>(both)[row];
      reinterpret_cast<Part*>(pair)[row] =
          __builtin_ia32_cvtps2pd512_mask(narrow, Part{}, kEveryLane, kCurrentRounding);
    }
#else
    pair[0] = fetch(from, dx, dy, 0), pair[1] = fetch(from, dx, dy, 1);
#endif
  }

  template <class Scalar4>
  static GP_INLINE void widen(Float4 narrow, Scalar4& wide) {
#if defined(__AVX__) && !defined(__clang__) && !GP_FLOAT32
    wide = __builtin_ia32_cvtps2pd256(narrow);  // GCC would convert the halves one by one.
#else
    wide = __builtin_convertvector(narrow, Scalar4);
#endif
  }
};
