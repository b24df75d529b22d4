"""A field map as a float4 3D texture, uploaded once for each device."""

import weakref
from typing import Any

import numpy as np

from gpuprop.backends.cuda_device import Card, import_cupy
from gpuprop.errors import BackendError
from gpuprop.fields import FieldMap

_textures: weakref.WeakKeyDictionary[FieldMap, dict[int, Any]] = weakref.WeakKeyDictionary()


def texture_of(field: FieldMap, card: Card) -> Any:
    """The texture lives as long as the map does."""
    by_device = _textures.setdefault(field, {})
    if card.index not in by_device:
        by_device[card.index] = _upload(field, card)
    return by_device[card.index]


def texels(nodes: np.ndarray) -> np.ndarray:
    """The nodes as CUDA takes them: x fastest, four floats each."""
    nx, ny, nz, _ = nodes.shape
    padded = np.zeros((nz, ny, nx, 4), np.float32)
    padded[..., :3] = nodes.transpose(2, 1, 0, 3)
    return padded.reshape(nz, ny, 4 * nx)


def _upload(field: FieldMap, card: Card) -> Any:
    cupy = import_cupy()
    runtime, texture = cupy.cuda.runtime, cupy.cuda.texture
    shape = field._nodes.shape[:3]
    size, remedy = " x ".join(map(str, shape)), "crop or thin the map, or use backend cpu"
    if any(count > limit for count, limit in zip(shape, card.texture_limit, strict=True)):
        limit = " x ".join(map(str, card.texture_limit))
        raise BackendError(f"a map of {size} nodes is too large for a texture of {card} ({limit}); {remedy}")
    try:
        channels = texture.ChannelFormatDescriptor(32, 32, 32, 32, runtime.cudaChannelFormatKindFloat)
        array = texture.CUDAarray(channels, *shape)
    except runtime.CUDARuntimeError as error:
        raise BackendError(f"{card} has no room for a texture of {size} nodes ({error}); {remedy}") from error
    staged = texels(field._nodes)
    array.copy_from(staged)
    cupy.cuda.get_current_stream().synchronize()  # the copy is asynchronous, and other streams will not wait for it
    sampling = texture.TextureDescriptor(
        (runtime.cudaAddressModeClamp,) * 3, runtime.cudaFilterModePoint, runtime.cudaReadModeElementType
    )
    return texture.TextureObject(texture.ResourceDescriptor(runtime.cudaResourceTypeArray, cuArr=array), sampling)
