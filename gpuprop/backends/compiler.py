"""The system's C++ compiler, and the cache of what it has built."""

import contextlib
import ctypes
import dataclasses
import functools
import os
import pathlib
import shlex
import shutil
import subprocess
import tempfile

import xxhash

from gpuprop.errors import BackendError, log

FLAGS = ("-std=c++17", "-O2", "-shared", "-fPIC", "-fno-math-errno", "-fno-strict-aliasing", "-fno-exceptions", "-w")
PROBE = 'typedef double Pair __attribute__((vector_size(16)));\nextern "C" int probe() { return sizeof(Pair); }\n'


def compiler_command() -> list[str] | None:
    """$CXX, or else the first of the usual names."""
    commands = (
        [shlex.split(os.environ["CXX"])] if os.environ.get("CXX", "").strip() else [["c++"], ["g++"], ["clang++"]]
    )
    return next((command for command in commands if shutil.which(command[0])), None)


def cache_folder() -> pathlib.Path:
    if given := os.environ.get("GPUPROP_CACHE_DIR"):
        return pathlib.Path(given)
    return pathlib.Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "gpuprop"


@dataclasses.dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]  # with the flags that choose the processor
    macros: str  # its predefined ones, which name its version and every processor feature in use

    def macro(self, name: str) -> str | None:
        prefix = f"#define {name} "
        return next((line[len(prefix) :] for line in self.macros.splitlines() if line.startswith(prefix)), None)

    @functools.cached_property
    def register_bytes(self) -> int:
        return 64 if self.macro("__AVX512F__") else 32 if self.macro("__AVX__") else 16

    def load(self, source: str, *flags: str) -> ctypes.CDLL:
        """The library of a source, from the cache if it is whole there."""
        command = [*self.command, *FLAGS, *flags]
        key = xxhash.xxh3_128_hexdigest("\0".join([source, self.macros, *command]).encode())
        cached = cache_folder() / f"{key}.so"
        with contextlib.suppress(OSError):
            if _is_private(cached.parent) and _is_private(cached) and _is_whole(cached.read_bytes()):
                return ctypes.CDLL(str(cached))
        try:
            with tempfile.TemporaryDirectory(prefix="gpuprop-") as folder:
                built = pathlib.Path(folder) / cached.name
                done = subprocess.run(
                    [*command, "-x", "c++", "-", "-o", built], input=source.encode(), capture_output=True
                )
                if done.returncode:
                    lines = done.stderr.decode(errors="replace").splitlines() or ["no message"]
                    cause = next((line for line in lines if "error" in line), lines[-1])
                    raise BackendError(f"{self.command[0]} failed ({cause}); set CXX to a working g++ or clang++")
                if _store(built.read_bytes(), cached):
                    with contextlib.suppress(OSError):
                        return ctypes.CDLL(str(cached))
                return ctypes.CDLL(str(built))
        except OSError as error:
            raise BackendError(f"cannot build the kernels ({error}); set TMPDIR to a writable folder") from error


def _is_private(path: pathlib.Path) -> bool:
    """Code is loaded only from where no other user could have put it."""
    status = path.stat()
    return status.st_uid in (os.geteuid(), 0) and not status.st_mode & 0o022


def _is_whole(content: bytes) -> bool:
    return xxhash.xxh3_128_digest(content[:-16]) == content[-16:]


def _store(library: bytes, path: pathlib.Path) -> bool:
    """Add a library to the cache in one step, with its checksum at the end, where the loader does not look."""
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(path.parent):
            raise PermissionError("other users can write to it")
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            partial = pathlib.Path(folder) / path.name
            partial.write_bytes(library + xxhash.xxh3_128_digest(library))
            partial.chmod(0o600)
            partial.replace(path)
    except OSError as error:
        _note_unusable(path.parent, error.strerror or str(error))
        return False
    return True


@functools.cache
def _note_unusable(folder: pathlib.Path, reason: str) -> None:
    log.info(f"cannot use the kernel cache {folder} ({reason}), so every run compiles; set GPUPROP_CACHE_DIR")


@functools.cache
def find_compiler() -> Compiler:
    """The compiler, set to this processor, or to $GPUPROP_CXXFLAGS."""
    command = compiler_command()
    if command is None:
        wanted = f"'{os.environ['CXX']}' ($CXX)" if os.environ.get("CXX") else "a C++ compiler"
        raise BackendError(f"the cpu backend cannot find {wanted}; install g++ or clang++, or use backend numpy")
    given = os.environ.get("GPUPROP_CXXFLAGS")
    for flags in [shlex.split(given)] if given is not None else [["-march=native"], ["-mcpu=native"], []]:
        try:
            done = subprocess.run([*command, *flags, "-x", "c++", "-dM", "-E", "-"], input=b"", capture_output=True)
        except OSError:
            break
        if done.returncode == 0 and b"__GNUC__" in done.stdout:
            compiler = Compiler((*command, *flags), "\n".join(sorted(done.stdout.decode().splitlines())))
            compiler.load(PROBE)
            return compiler
    raise BackendError(f"{command[0]} does not work as a C++ compiler; set CXX to g++ or clang++, or use backend numpy")
