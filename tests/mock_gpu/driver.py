"""Puts the stand-in under CuPy, by replacing the function tables that its Cython modules import."""

import ctypes
import os
import re
import sys
import traceback

import numpy as np

from gpuprop.backends.codegen.cache import cache_folder
from tests import mock_gpu
from tests.mock_gpu.device import Device

CUPY_VERSION = "14.2.0"
FAILED = 70  # the exit status when the stand-in is asked for what it does not know
NEED_NO_DEVICE = {
    *("runtimeGetVersion", "_getLocalRuntimeVersion", "get_build_version", "_is_cuda_python", "check_status"),
    *("make_PitchedPtr", "make_Extent", "make_Pos"),
}
CTYPES = {
    **dict.fromkeys(("int", "bool"), ctypes.c_int),
    **dict.fromkeys(("size_t", "uintmax_t"), ctypes.c_size_t),
    "unsigned int": ctypes.c_uint,
    "intptr_t": ctypes.c_ssize_t,
    "PyObject *": ctypes.py_object,
}
_alive = []  # C holds their addresses


def _capsule_functions():
    name, new = ctypes.pythonapi.PyCapsule_GetName, ctypes.pythonapi.PyCapsule_New
    name.argtypes, name.restype = [ctypes.py_object], ctypes.c_char_p
    new.argtypes, new.restype = [ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p], ctypes.py_object
    return name, new


def _replace(module, name, function):
    signature_of, new_capsule = _capsule_functions()
    signature = signature_of(module.__pyx_capi__[name])
    if not (match := re.fullmatch(r"(.+?) ?\((.*)\)", signature.decode())):
        return  # a variable
    result, listed = match.groups()
    parameters = [] if listed == "void" else listed.split(", ")
    wanted = sum("__pyx" not in parameter for parameter in parameters)  # Cython adds its own at the end

    def from_c(*values):
        try:
            answer = function(*values[:wanted])
            return answer if result == "PyObject *" else answer or 0
        except BaseException:  # it cannot pass through C, and must not be lost
            traceback.print_exc(file=sys.__stderr__)
            sys.__stderr__.flush()
            os._exit(FAILED)

    types = [CTYPES.get(parameter, ctypes.c_void_p) for parameter in (result, *parameters)]
    callback = ctypes.PYFUNCTYPE(*types)(from_c)
    _alive.append((signature, callback))
    module.__pyx_capi__[name] = new_capsule(ctypes.cast(callback, ctypes.c_void_p), signature, None)
    setattr(module, name, function)


def _unknown(name):
    def refuse(*_):
        raise NotImplementedError(f"the mock GPU does not know the CUDA call {name}")

    return refuse


def _size_of(argument):
    """The bytes that CuPy passes for it."""
    if isinstance(argument, np.generic | np.ndarray):
        return argument.nbytes
    return 1 if isinstance(argument, bool) else 8


def _check_arguments(cupy, device):
    """The driver sees only addresses, so arguments are checked against the PTX on their way in."""

    class RawModule(cupy.RawModule):
        def get_function(self, name):
            function = super().get_function(name)

            def launch(grid, block, arguments):
                given, wanted = list(map(_size_of, arguments)), device.argument_sizes(function.kernel.ptr)
                if given != wanted:
                    raise TypeError(f"{name} takes arguments of {wanted} bytes, and was given {given}")
                function(grid, block, arguments)

            return launch

    cupy.RawModule = RawModule


def _watch_pools(cupy, device):
    """The driver does not see a block go back to one of CuPy's pools, from where anyone may take it."""

    class Block:
        def __init__(self, pool, size, stream):
            with device.filling_pool():
                self._pointer = pool.malloc(size)
            self.ptr, self.size = self._pointer.ptr, size
            self._lease = device.lend(self.ptr, size, stream)

        def __del__(self):
            if hasattr(self, "_lease"):
                device.take_back(self._lease)

    def allocate(size):
        block = Block(cupy.get_default_memory_pool(), size, cupy.cuda.get_current_stream().ptr)
        return cupy.cuda.MemoryPointer(cupy.cuda.UnownedMemory(block.ptr, size, block, device.getDevice()), 0)

    def allocate_pinned(size):
        return cupy.cuda.PinnedMemoryPointer(Block(cupy.get_default_pinned_memory_pool(), size, None), 0)

    cupy.cuda.set_allocator(allocate)
    cupy.cuda.set_pinned_memory_allocator(allocate_pinned)


def _refuse_prebuilt_cub(cupy):
    """CuPy ships CUB's whole-array routines as machine code. Here they would do nothing, and leave a wrong number."""

    def refusing(routine):
        def call(*arguments, **keywords):
            if routine(*arguments, **keywords) is not None:  # None leaves the work to a kernel that NVRTC compiles
                raise NotImplementedError("on a card this runs CUB's prebuilt kernels, which the mock GPU cannot")

        return call

    for name in ("cub_reduction", "cub_scan"):
        setattr(cupy.cuda.cub, name, refusing(getattr(cupy.cuda.cub, name)))


def install():
    assert "cupy" not in sys.modules, "CuPy has already bound the real driver"
    os.environ.update(CUPY_COMPILE_WITH_PTX="1", CUPY_CACHE_DIR=str(cache_folder() / "mock-gpu"))
    from cupy_backends.cuda.api import driver, runtime

    mock_gpu.installed = device = Device()
    for module in (runtime, driver):
        for name in module.__pyx_capi__.keys() - NEED_NO_DEVICE:
            _replace(module, name, getattr(device, name, None) or _unknown(name))
    import cupy

    assert cupy.__version__ == CUPY_VERSION, f"the mock GPU is written for CuPy {CUPY_VERSION}"
    _check_arguments(cupy, device)
    _watch_pools(cupy, device)
    _refuse_prebuilt_cub(cupy)
