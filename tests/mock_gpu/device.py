"""The stand-in's state, with one method for each CUDA call that CuPy makes, under CuPy's name for it.

Work on a stream other than the default one waits in a queue until someone synchronises, so that code which reads
a result too early, or reuses a buffer too early, gets wrong numbers here as it could on a GPU.
"""

import ctypes
import itertools
import mmap
import types
from pathlib import Path

import numpy as np

from gpuprop.backends.compiler import find_compiler
from tests.mock_gpu import assembler

MEMORY = 1 << 30
ATTRIBUTES = {1: 1024, 24: 16384, 25: 16384, 26: 16384, 75: 8, 76: 0}  # threads, texture limits, capability
HOST_TO_DEVICE, DEVICE_TO_HOST = 1, 2
CLAMP, POINT = 1, 0


def words(address, count, dtype=ctypes.c_uint64):
    return list((dtype * count).from_address(address))


class Arena:
    """Addresses are never reused, and fresh memory is NaN, so that stale or unwritten values show."""

    def __init__(self):
        self._map = mmap.mmap(-1, 64 * MEMORY, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | 0x4000)  # MAP_NORESERVE
        self.start = self.end = ctypes.addressof(ctypes.c_char.from_buffer(self._map))
        self.sizes = {}

    def take(self, size):
        address, self.end = self.end, self.end + -(-max(size, 1) // mmap.PAGESIZE) * mmap.PAGESIZE
        self.sizes[address] = self.end - address
        ctypes.memset(address, 0xFF, size)
        return address

    def release(self, address):
        self._map.madvise(mmap.MADV_DONTNEED, address - self.start, self.sizes.pop(address))

    def __contains__(self, address):
        return self.start <= address < self.end


class Device:
    def __init__(self):
        self.log = []  # what a test may count: ("launch", name), ("upload", bytes), ...
        self.attributes, self.free_memory, self.count = dict(ATTRIBUTES), MEMORY, 2
        self._memory, self._pinned, self._current = Arena(), Arena(), 0
        self._objects, self._queues, self._handles = {}, {}, itertools.count(1000)
        source = (Path(__file__).parent / "machine.cpp").read_text()
        names = {"OPS": [f"op_{op}" for op in assembler.OPS], "TYPES": [f"t_{name}" for name in assembler.TYPES]}
        flags = [f"-D{macro}={','.join(values)}" for macro, values in names.items()]
        self._run = find_compiler().load(source, "-fexceptions", "-frounding-math", "-ffp-contract=off", *flags).run
        self._run.argtypes, self._run.restype = [ctypes.c_void_p], ctypes.c_char_p

    def _handle(self, thing):
        handle = next(self._handles)
        self._objects[handle] = thing
        return handle

    def _submit(self, stream, work):
        self._queues[stream].append(work) if stream else work()

    def _drain(self, stream):
        while self._queues.get(stream):
            self._queues[stream].pop(0)()

    def argument_sizes(self, function):
        module, name = self._objects[function]
        return [size for _, size in module.kernels[name][1]]

    # Devices

    def getDeviceCount(self):
        return self.count

    def getDevice(self):
        return self._current

    def setDevice(self, index):
        assert 0 <= index < self.count
        self._current = index

    def driverGetVersion(self):
        return 13000

    def deviceGetAttribute(self, attribute, _):
        return self.attributes[attribute]

    def getDeviceProperties(self, _):
        capability = {"major": self.attributes[75], "minor": self.attributes[76]}
        return {"name": b"mock GPU", "totalGlobalMem": MEMORY, **capability}

    def _ensure_context(self):
        pass

    # Memory

    def memGetInfo(self):
        return self.free_memory, MEMORY

    def malloc(self, size):
        return self._memory.take(size)

    def free(self, address):
        self.deviceSynchronize()
        self._memory.release(address)

    def hostAlloc(self, size, _):
        return self._pinned.take(size)

    def freeHost(self, address):
        self._pinned.release(address)

    def pointerGetMemoryType(self, address):
        return 1 if address in self._pinned else 2 if address in self._memory else 0

    def pointerGetAttributes(self, address):
        return types.SimpleNamespace(type=self.pointerGetMemoryType(address), device=self._current)

    def memcpyAsync(self, sink, source, size, kind, stream):
        assert kind != HOST_TO_DEVICE or (sink in self._memory and source not in self._memory)
        assert kind != DEVICE_TO_HOST or (source in self._memory and sink not in self._memory)
        self.log.append(({HOST_TO_DEVICE: "upload", DEVICE_TO_HOST: "download"}.get(kind, "copy"), size))
        self._submit(stream, lambda: ctypes.memmove(sink, source, size))
        if not all(address in self._memory or address in self._pinned for address in (sink, source)):
            self.streamSynchronize(stream)  # as a copy of pageable memory does

    def memcpy(self, sink, source, size, kind):
        self.memcpyAsync(sink, source, size, kind, 0)

    def memsetAsync(self, address, value, size, stream):
        self._submit(stream, lambda: ctypes.memset(address, value, size))

    def memset(self, address, value, size):
        self.memsetAsync(address, value, size, 0)

    # Streams and events

    def streamCreateWithFlags(self, *_):
        handle = self._handle("stream")
        self._queues[handle] = []
        return handle

    streamCreate = streamCreateWithPriority = streamCreateWithFlags

    def streamSynchronize(self, stream):
        self.log.append(("synchronise", stream))
        self._drain(stream)

    def streamDestroy(self, stream):
        self._drain(stream)

    def deviceSynchronize(self):
        for stream in list(self._queues):
            self.streamSynchronize(stream)

    def streamIsCapturing(self, _):
        return False

    def eventCreateWithFlags(self, _):
        return self._handle(0)

    def eventRecord(self, event, stream):
        self._objects[event] = stream

    def eventQuery(self, event):
        return 600 if self._queues.get(self._objects[event]) else 0  # cudaErrorNotReady

    def eventDestroy(self, event):
        del self._objects[event]

    # Textures

    def malloc3DArray(self, channels, width, height, depth, *_):
        assert words(channels, 5, ctypes.c_int) == [32, 32, 32, 32, 2], "only float4 is known"
        return self._handle(np.full((depth, height, width, 4), np.nan, np.float32))

    def memcpy3DAsync(self, parameters, stream):
        fields = words(parameters, 19)  # of cudaMemcpy3DParms
        source, pitch, rows, texels, extent = fields[4], fields[5], fields[7], self._objects[fields[8]], fields[16:]
        assert (pitch, rows, extent) == (texels.strides[1], texels.shape[1], list(texels.shape[2::-1]))
        self.log.append(("texture", texels.nbytes))
        self._submit(stream, lambda: ctypes.memmove(texels.ctypes.data, source, texels.nbytes))

    def createTextureObject(self, resource, sampling):
        modes = words(sampling, 11, ctypes.c_int)  # of cudaTextureDesc
        assert modes[:5] == [CLAMP, CLAMP, CLAMP, POINT, 0] and not modes[10], "only clamped point sampling is known"
        texels = self._objects[words(resource, 2)[1]]
        description = np.array([texels.ctypes.data, *texels.shape[2::-1]], np.uint64)
        self._objects[description.ctypes.data] = description
        return description.ctypes.data

    def destroyTextureObject(self, handle):
        assert not any(self._queues.values()), "a texture was destroyed while a stream may use it"
        del self._objects[handle]

    freeArray = moduleUnload = eventDestroy

    # Kernels

    def moduleLoadData(self, ptx):
        def upload(data):
            return ctypes.memmove(self.malloc(len(data)), data, len(data))

        return self._handle(assembler.Module(ptx.decode().rstrip("\0"), upload))

    def moduleGetFunction(self, module, name):
        assert name in self._objects[module].kernels
        return self._handle((self._objects[module], name))

    def launchKernel(self, function, *arguments):
        *shape, dynamic_shared, stream, pointers, _ = arguments
        assert all(shape) and np.prod(shape[3:]) <= 1024 and not dynamic_shared
        module, name = self._objects[function]
        entry, formals = module.kernels[name]
        local = np.full(module.bytes["local"], 0xFF, np.uint8)
        for pointer, (offset, size) in zip(words(pointers, len(formals)), formals, strict=True):
            ctypes.memmove(local.ctypes.data + offset, pointer, size)

        def work():
            addresses = [array.ctypes.data for array in (module.code, module.slots, local)]
            sizes = [entry, len(module.slots), len(local), module.bytes["shared"], self._memory.start, self._memory.end]
            launch = np.array([*addresses, *sizes, *shape], np.uint64)
            if fault := self._run(launch.ctypes.data):
                raise RuntimeError(f"the kernel {name} met {fault.decode()}")

        self.log.append(("launch", name))
        self._submit(stream, work)
