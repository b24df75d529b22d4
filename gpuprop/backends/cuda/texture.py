"""A field map as a float4 3D texture, uploaded once for each device."""

import functools
from typing import TYPE_CHECKING

import numpy as np

from gpuprop.backends.codegen.layout import pack_magnets
from gpuprop.backends.cuda.device import Gpu, import_cupy
from gpuprop.backends.cuda.uploads import kept_on, uploaded_for_all_streams
from gpuprop.backends.magnets import MAGNET_KINDS
from gpuprop.backends.options import Integration
from gpuprop.basics.arrays import Array
from gpuprop.errors import BackendError
from gpuprop.fields import FieldMap
from gpuprop.fields.grid import nodes_of

if TYPE_CHECKING:
    from cupy.cuda.texture import TextureObject


def texture_of(nodes: np.ndarray, gpu: Gpu) -> int:
    """The handle on a GPU, which must be current. It is good for as long as the array lives."""
    return int(kept_on(gpu, nodes, _upload).ptr)


class DeviceField:
    """A field on a GPU. Its `handle` is a map's texture, or the address of a list of magnets. Hold it while in use."""

    def __init__(self, run: Integration, gpu: Gpu) -> None:
        self._held: list[object] = []

        def handle_of(nodes: np.ndarray) -> int:
            self._held.append(nodes)
            return texture_of(nodes, gpu)

        if run.variant.field in MAGNET_KINDS:
            self._held.append(magnets := _uploaded_magnets(pack_magnets(run, handle_of).tobytes(), gpu))
            self.handle = int(magnets.data.ptr)
        else:
            self.handle = handle_of(nodes_of(run.field)) if isinstance(run.field, FieldMap) else 0


@functools.lru_cache(64)
def _uploaded_magnets(packed: bytes, gpu: Gpu) -> Array:
    """Kept by its bytes, so that no change to a field can leave it stale."""
    return uploaded_for_all_streams(np.frombuffer(packed, np.uint8), gpu)


def texels(nodes: np.ndarray) -> np.ndarray:
    """The nodes as CUDA takes them: x fastest, four floats each."""
    nx, ny, nz, _ = nodes.shape
    padded = np.zeros((nz, ny, nx, 4), np.float32)
    padded[..., :3] = nodes.transpose(2, 1, 0, 3)
    return padded.reshape(nz, ny, 4 * nx)


def _upload(nodes: np.ndarray, gpu: Gpu) -> "TextureObject":
    cupy = import_cupy()
    runtime, texture = cupy.cuda.runtime, cupy.cuda.texture
    shape = nodes.shape[:3]
    size, remedy = " x ".join(map(str, shape)), "crop or thin the map, or use backend cpu"
    if any(count > limit for count, limit in zip(shape, gpu.texture_limit, strict=True)):
        limit = " x ".join(map(str, gpu.texture_limit))
        raise BackendError(f"a map of {size} nodes is too large for a texture of {gpu} ({limit}); {remedy}")
    try:
        channels = texture.ChannelFormatDescriptor(32, 32, 32, 32, runtime.cudaChannelFormatKindFloat)
        array = texture.CUDAarray(channels, *shape)
    except runtime.CUDARuntimeError as error:
        raise BackendError(f"{gpu} has no room for a texture of {size} nodes ({error}); {remedy}") from error
    staged = texels(nodes)
    array.copy_from(staged)
    cupy.cuda.get_current_stream().synchronize()  # the copy is asynchronous, and other streams will not wait for it
    sampling = texture.TextureDescriptor(
        (runtime.cudaAddressModeClamp,) * 3, runtime.cudaFilterModePoint, runtime.cudaReadModeElementType
    )
    return texture.TextureObject(texture.ResourceDescriptor(runtime.cudaResourceTypeArray, cuArr=array), sampling)
