// Reads a map's nodes from memory, for one track.

#include "numbers/vec3.h"

struct Nodes {
  const float* values;  // [nx][ny][nz][3]
  long long stride_x, stride_y;

  static GP_INLINE Nodes at(unsigned long long handle, const int (&stride)[2]) {
    return {reinterpret_cast<const float*>(handle), stride[0], stride[1]};
  }
  GP_INLINE const void* address() const { return values; }

  typedef const float* Corner;

  GP_INLINE Corner corner(Real ix, Real iy, Real iz) const {
    return values + 3 * (int(ix.value) * stride_x + int(iy.value) * stride_y + int(iz.value));
  }

  GP_INLINE void fetch_early(Corner, int, int) const {}

  GP_INLINE Vec3 fetch(Corner from, int dx, int dy, int dz) const {
    const float* node = from + 3 * (dx * stride_x + dy * stride_y + dz);
    return {node[0], node[1], node[2]};
  }
};
