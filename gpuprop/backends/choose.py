"""Which backend runs."""

import functools
import glob
import shutil
from collections.abc import Callable

from gpuprop.backends.base import Backend
from gpuprop.errors import BackendError, log, warn

NAMES = ("cuda", "cpu", "numpy")


def open_backend(name: str, threads: int | None = None, device: int | None = None) -> Backend:
    # Each is imported only when asked for.
    if name == "cuda":
        from gpuprop.backends.cuda.backend import CudaBackend

        return CudaBackend(device)
    if name == "cpu":
        from gpuprop.backends.cpu.backend import CpuBackend

        return CpuBackend(threads)
    from gpuprop.backends.numpy.backend import NumpyBackend

    return NumpyBackend()


def choose_backend(
    name: str, threads: int | None, device: int | None, own_device: Callable[[], int] | None = None
) -> Backend:
    """A backend that is asked for by name, or by its device, never falls back.

    `own_device` gives a worker's card, for when cuda is tried and no device is asked for.
    """
    if name == "auto":
        name = "cuda" if device is not None else first_that_works(own_device)
    if name == "cuda" and device is None and own_device:
        device = own_device()
    return open_backend(name, threads, device)


def has_gpu() -> bool:
    return bool(glob.glob("/dev/nvidia[0-9]*") or shutil.which("nvidia-smi"))


@functools.cache
def first_that_works(own_device: Callable[[], int] | None = None) -> str:
    for name in NAMES[:-1]:
        try:
            open_backend(name, device=own_device() if own_device and name == "cuda" else None).claim()
        except BackendError as error:
            from gpuprop.backends.cpu.compiler import compiler_command

            present = has_gpu() if name == "cuda" else compiler_command() is not None
            (warn if present else log.debug)(f"passed over the {name} backend: {error}")
        else:
            return name
    return NAMES[-1]
