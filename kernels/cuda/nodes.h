// Reads a map's nodes from a float4 3D texture.
//
// The texture is point-sampled. Its own linear filter has 8-bit weights, which would turn the
// field into a staircase and spoil both the gradient and the step control.

#include "numbers/vec3.h"

struct Nodes {
  cudaTextureObject_t texture;

  static GP_INLINE Nodes at(unsigned long long handle, const int (&)[2]) { return {handle}; }
  GP_INLINE const void* address() const { return reinterpret_cast<const void*>(texture); }

  struct Corner {
    float x, y, z;
  };

  GP_INLINE Corner corner(Real ix, Real iy, Real iz) const {
    return {float(ix.value) + 0.5f, float(iy.value) + 0.5f, float(iz.value) + 0.5f};
  }

  GP_INLINE void fetch_early(const Corner&, int, int) const {}

  GP_INLINE Vec3 fetch(const Corner& from, int dx, int dy, int dz) const {
    const float4 node = tex3D<float4>(texture, from.x + dx, from.y + dy, from.z + dz);
    return {node.x, node.y, node.z};
  }

  // A node and the next along z.
  GP_INLINE void fetch_pair(const Corner& from, int dx, int dy, Vec3 (&pair)[2]) const {
    pair[0] = fetch(from, dx, dy, 0), pair[1] = fetch(from, dx, dy, 1);
  }
};
