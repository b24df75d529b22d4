"""The stand-in's state, with one method for each CUDA call that CuPy makes, under CuPy's name for it.

Work on a stream other than the default one waits in a queue until someone synchronises, so that code which reads
a result too early, or reuses a buffer too early, gets wrong numbers here as it could on a GPU. All that a
piece of work uses is checked when it is queued, and again when it runs.
"""

import contextlib
import ctypes
import dataclasses
import itertools
import mmap
import os
import threading
import types
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuprop.backends.cpu.compiler import find_compiler
from tests.mock_gpu import assembler

MEMORY = 1 << 30
# An A100's threads in a block, multiprocessors, watchdog, texture limits and capability.
ATTRIBUTES = {1: 1024, 16: 108, 17: 0, 24: 16384, 25: 16384, 26: 16384, 75: 8, 76: 0}
HOST_TO_DEVICE, DEVICE_TO_HOST = 1, 2
CLAMP, POINT = 1, 0
UNAVAILABLE, NOT_READY = 46, 600  # CUDA's error codes
# The arguments of our kernels that are full of addresses.
STRUCTS = dict.fromkeys(["depart_all", "integrate", "arrive_all", "number", "place"], (0, 1))
STRUCTS |= {"find": (0, 1, 2, 6), "found_rows": (0,)}


def words(address, count, dtype=ctypes.c_uint64):
    return list((dtype * count).from_address(address))


def cards_in(variable, default):
    return {int(index) for index in os.environ.get(variable, default).split(",") if index}


class Fault(AssertionError):
    """What a real GPU might answer with a crash, a wrong number, or nothing."""


@dataclasses.dataclass(eq=False)
class Resource:
    kind: str
    card: int | None  # None for pinned memory, which every card may use
    value: object = None
    needs: tuple = ()
    alive: bool = True
    # CuPy's pool gives a block only to later work on the stream that took it, so work queued there is safe.
    pool_stream: int | None = None


class Meeting(NamedTuple):
    """A warp's vote or shuffle, and the PTX instructions that its lanes ran since the one before."""

    warp: int
    place: int  # in the code
    ballot: int
    total: int
    longest: int


WATCHER = ctypes.CFUNCTYPE(None, *[ctypes.c_uint64] * len(Meeting._fields))


class ThreadState(threading.local):
    card, has_context, filling_pool = 0, False, False


class Arena:
    """Addresses are never reused, and fresh memory is NaN, so that stale or unwritten values show."""

    def __init__(self):
        self._map = mmap.mmap(-1, 64 * MEMORY, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | 0x4000)  # MAP_NORESERVE
        self.start = self.end = ctypes.addressof(ctypes.c_char.from_buffer(self._map))
        self.sizes, self._lock = {}, threading.RLock()

    def take(self, size, fill=True):
        whole_pages = -(-max(size, 1) // mmap.PAGESIZE) * mmap.PAGESIZE
        with self._lock:
            address, self.end = self.end, self.end + whole_pages
        self.sizes[address] = whole_pages
        ctypes.memset(address, 0xFF, size * fill)
        return address

    def release(self, address):
        self._map.madvise(mmap.MADV_DONTNEED, address - self.start, self.sizes.pop(address))

    def __contains__(self, address):
        return self.start <= address < self.end


class Device:
    def __init__(self):
        self.log = []  # what a test may count: ("launch", name), ("upload", bytes), ...
        self.attributes, self.free_memory, self.count = dict(ATTRIBUTES), MEMORY, 2
        self.chosen, self.busy, self.opened = cards_in("MOCK_GPU_CHOSEN", "0"), cards_in("MOCK_GPU_BUSY", ""), set()
        self.warps_alternate = True  # within a block. Blocks always run one after another.
        self.idle = False  # if set, no kernel runs and nothing is copied, which leaves only the host's work
        self.meetings = None  # a list here receives each Meeting of the kernel `integrate`
        self._watcher = WATCHER(lambda *values: self.meetings.append(Meeting(*values)))
        self._memory, self._pinned, self._thread = Arena(), Arena(), ThreadState()
        self._objects, self._queues, self._leases = {}, {}, {}
        self._handles = itertools.count(0x7A5 << 48)  # unlike any count or address among a kernel's arguments
        self._descriptions = []  # a texture's handle is the address of one, so none is freed and used again
        self._running, self._caught = threading.RLock(), None
        source = (Path(__file__).parent / "machine.cpp").read_text()
        names = {"OPS": [f"op_{op}" for op in assembler.OPS], "TYPES": [f"t_{name}" for name in assembler.TYPES]}
        flags = [f"-D{macro}={','.join(values)}" for macro, values in names.items()]
        self._run = find_compiler().load(source, "-fexceptions", "-frounding-math", "-ffp-contract=off", *flags).run
        self._run.argtypes, self._run.restype = [ctypes.c_void_p], ctypes.c_char_p

    @contextlib.contextmanager
    def catching_faults(self):
        """Gives a list of their messages, and skips the faulty work. Otherwise a fault below CuPy ends the process."""
        self._caught = []
        try:
            yield self._caught
        finally:
            self._caught = None

    def _fault(self, message):
        if self._caught is None:
            raise Fault(message)
        self._caught.append(message)

    def _touch(self, card=None):
        """The thread's card. As in CUDA, the first call that needs a context on it opens one."""
        card = self._thread.card if card is None else card
        if card in self.busy:
            from cupy_backends.cuda.api.runtime import CUDARuntimeError

            raise CUDARuntimeError(UNAVAILABLE)
        if card not in self.opened | self.chosen:
            self._fault(f"card {card} was touched, but not chosen")
        self.opened.add(card)
        self._thread.card, self._thread.has_context = card, True
        return card

    def _handle(self, kind, value=None, needs=(), handle=None):
        handle = handle or next(self._handles)
        self._objects[handle] = Resource(kind, self._touch(), value, needs)
        return handle

    def _destroy(self, handle):
        self._touch()
        resource = self._objects[handle]
        if not resource.alive:
            self._fault(f"a dead {resource.kind} was destroyed")
        resource.alive, resource.value = False, None

    def _usable(self, used, card, when, stream=None):
        for resource in used:
            if not resource.alive and (stream is None or resource.pool_stream != stream):
                self._fault(f"dead {resource.kind} {when}")
                return False
            if resource.card not in (card, None):
                self._fault(f"{resource.kind} of card {resource.card} on card {card} {when}")
                return False
            if not self._usable(resource.needs, card, when):
                return False
        return True

    def _submit(self, stream, work, used=()):
        card = self._touch()

        def checked():
            if self._usable(used, card, "when queued work ran", stream) and not self.idle:
                work()

        if self._usable([*used, *([self._objects[stream]] if stream else [])], card, "at launch"):
            self._queues[stream].append(checked) if stream else checked()

    def _drain(self, stream, until=lambda: False):
        with self._running:
            queue = self._queues.get(stream)
            while queue and not until():
                work, queue[0] = queue[0], lambda: None  # the stream is not done while this runs
                try:
                    work()
                finally:
                    del queue[:1]

    def _resources_at(self, *values):
        """What these words stand for, where they are handles or addresses."""
        found = []
        for value in values:
            if value in self._objects:
                found.append(self._objects[value])
            elif value in self._memory or value in self._pinned:
                leases = (lease for lease, span in self._leases.copy().items() if value in span)
                found.append(next(leases, Resource("memory", None, alive=False)))
        return found

    def live(self, kind):
        return sum(resource.alive and resource.kind == kind for resource in self._objects.copy().values())

    def argument_sizes(self, function):
        module, name = self._objects[function].value
        return [size for _, size in module.kernels[name][1]]

    # Devices

    def getDeviceCount(self):
        return self.count

    def getDevice(self):
        return self._thread.card

    def setDevice(self, index):
        assert 0 <= index < self.count
        self._touch(index)

    def ctxGetCurrent(self):
        return self._thread.card + 1 if self._thread.has_context else 0

    def driverGetVersion(self):
        return 13000

    def deviceGetAttribute(self, attribute, _):
        return self.attributes[attribute]

    def getDeviceProperties(self, _):
        capability = {"major": self.attributes[75], "minor": self.attributes[76]}
        return {"name": b"mock GPU", "totalGlobalMem": MEMORY, **capability}

    def _ensure_context(self):
        self._touch()

    # Memory

    @contextlib.contextmanager
    def filling_pool(self):
        """What a pool takes from the driver may be used only once the pool lends it out."""
        self._thread.filling_pool = True
        try:
            yield
        finally:
            self._thread.filling_pool = False

    def lend(self, address, size, pool_stream=None):
        lease = Resource("memory", None if address in self._pinned else self._thread.card, pool_stream=pool_stream)
        self._leases[lease] = range(address, address + size)
        return lease

    def take_back(self, lease):
        lease.alive = False
        self._leases.pop(lease, None)

    def _allocate(self, arena, size):
        self._touch()
        address = arena.take(size, fill=not self.idle)
        if not self._thread.filling_pool:
            self.lend(address, size)
        return address

    def _release(self, arena, address):
        self.deviceSynchronize()  # as CUDA does
        for lease in self._resources_at(address):
            self.take_back(lease)
        arena.release(address)

    def memGetInfo(self):
        self._touch()
        return self.free_memory, MEMORY

    def malloc(self, size):
        return self._allocate(self._memory, size)

    def free(self, address):
        self._release(self._memory, address)

    def hostAlloc(self, size, _):
        return self._allocate(self._pinned, size)

    def freeHost(self, address):
        self._release(self._pinned, address)

    @property
    def pinned_bytes(self):
        return sum(self._pinned.sizes.values())

    def pointerGetMemoryType(self, address):
        return 1 if address in self._pinned else 2 if address in self._memory else 0

    def pointerGetAttributes(self, address):
        return types.SimpleNamespace(type=self.pointerGetMemoryType(address), device=self._thread.card)

    def memcpyAsync(self, sink, source, size, kind, stream):
        assert kind != HOST_TO_DEVICE or (sink in self._memory and source not in self._memory)
        assert kind != DEVICE_TO_HOST or (source in self._memory and sink not in self._memory)
        self.log.append(({HOST_TO_DEVICE: "upload", DEVICE_TO_HOST: "download"}.get(kind, "copy"), size))
        self._submit(stream, lambda: ctypes.memmove(sink, source, size), self._resources_at(sink, source))
        if not all(map(self.pointerGetMemoryType, (sink, source))):
            self.streamSynchronize(stream)  # as a copy of pageable memory does

    def memcpy(self, sink, source, size, kind):
        self.memcpyAsync(sink, source, size, kind, 0)

    def memsetAsync(self, address, value, size, stream):
        self._submit(stream, lambda: ctypes.memset(address, value, size), self._resources_at(address))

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
        self._touch()
        self._drain(stream)

    def streamQuery(self, stream):
        self._touch()
        return NOT_READY if self._queues.get(stream) else 0

    def streamDestroy(self, stream):
        self._drain(stream)
        self._destroy(stream)

    def deviceSynchronize(self):
        card = self._touch()
        for stream in list(self._queues):
            if self._objects[stream].card == card and self._objects[stream].alive:
                self.streamSynchronize(stream)

    def streamIsCapturing(self, _):
        return False

    def eventCreateWithFlags(self, _):
        return self._handle("event", (0, [True]))

    def eventRecord(self, event, stream):
        passed = []
        if self._usable([self._objects[event]], self._touch(), "at launch"):
            self._objects[event].value = stream, passed
            queued = self._queues.get(stream) and not self.idle
            self._submit(stream, lambda: passed.append(True)) if queued else passed.append(True)

    def eventQuery(self, event):
        self._touch()
        return 0 if self._objects[event].value[1] else NOT_READY

    def eventSynchronize(self, event):
        self._touch()
        stream, passed = self._objects[event].value
        self._drain(stream, until=lambda: passed)

    eventDestroy = _destroy

    # Textures

    def malloc3DArray(self, channels, width, height, depth, *_):
        assert words(channels, 5, ctypes.c_int) == [32, 32, 32, 32, 2], "only float4 is known"
        return self._handle("array", np.full((depth, height, width, 4), np.nan, np.float32))

    def memcpy3DAsync(self, parameters, stream):
        fields = words(parameters, 19)  # of cudaMemcpy3DParms
        source, pitch, rows, array, extent = fields[4], fields[5], fields[7], self._objects[fields[8]], fields[16:]
        if not self._usable([array], self._touch(), "at launch"):
            return
        texels = array.value
        assert (pitch, rows, extent) == (texels.strides[1], texels.shape[1], list(texels.shape[2::-1]))
        self.log.append(("texture", texels.nbytes))
        self._submit(stream, lambda: ctypes.memmove(texels.ctypes.data, source, texels.nbytes), [array])

    def createTextureObject(self, resource, sampling):
        modes = words(sampling, 11, ctypes.c_int)  # of cudaTextureDesc
        assert modes[:5] == [CLAMP, CLAMP, CLAMP, POINT, 0] and not modes[10], "only clamped point sampling is known"
        array = self._objects[words(resource, 2)[1]]
        description = np.array([array.value.ctypes.data, *array.value.shape[2::-1]], np.uint64)
        self._descriptions.append(description)
        return self._handle("texture", needs=(array,), handle=description.ctypes.data)

    destroyTextureObject = freeArray = moduleUnload = _destroy

    # Kernels

    def moduleLoadData(self, ptx):
        def upload(data):
            return ctypes.memmove(self.malloc(len(data)), data, len(data))

        return self._handle("module", assembler.Module(ptx.decode().rstrip("\0"), upload))

    def moduleLoad(self, path):
        return self.moduleLoadData(Path(path).read_bytes())

    def moduleGetFunction(self, module, name):
        owner = self._objects[module]
        assert name in owner.value.kernels
        return self._handle("function", (owner.value, name), needs=(owner,))

    def launchKernel(self, function, *arguments):
        *shape, dynamic_shared, stream, pointers, _ = arguments
        assert all(shape) and np.prod(shape[3:]) <= 1024 and not dynamic_shared
        module, name = self._objects[function].value
        entry, formals = module.kernels[name]
        local = np.full(module.bytes["local"], 0xFF, np.uint8)
        for pointer, (offset, size) in zip(words(pointers, len(formals)), formals, strict=True):
            ctypes.memmove(local.ctypes.data + offset, pointer, size)
        # CuPy's own kernels take an array as a structure that starts with its address.
        values = [words(local.ctypes.data + offset, 1)[0] for offset, size in formals if size >= 8]
        if structs := STRUCTS.get(name):
            own = [formals[place] for place in structs]
            inner = [word for offset, size in own for word in words(local.ctypes.data + offset, size // 8)]
            values = [word for place, word in enumerate(values) if place not in structs]
            values += [word for word in inner if word in self._memory]

        def work():
            addresses = [array.ctypes.data for array in (module.code, module.slots, local)]
            sizes = [entry, len(module.slots), len(local), module.bytes["shared"], self._memory.start, self._memory.end]
            watched = self.meetings is not None and name == "integrate"
            watcher = ctypes.cast(self._watcher, ctypes.c_void_p).value if watched else 0
            launch = np.array([*addresses, *sizes, *shape, self.warps_alternate, watcher], np.uint64)
            if fault := self._run(launch.ctypes.data):
                self._fault(f"the kernel {name} met {fault.decode()}")

        self.log.append(("launch", name))
        self._submit(stream, work, self._resources_at(function, *values))
