"""The system's C++ compiler."""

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
from collections.abc import Sequence

from gpuprop.backends.codegen import cache
from gpuprop.backends.compiling import compiling
from gpuprop.errors import BackendError

# kernels/numbers/product.h says why no product is contracted.
FLAGS = (
    *("-std=c++17", "-shared", "-fPIC", "-w", "-ffp-contract=off"),
    *("-fno-math-errno", "-fno-strict-aliasing", "-fno-exceptions", "-fvisibility-inlines-hidden"),
)
# GCC would spend half its time asking which of a formula's thousands of temporaries overlap.
GCC_FLAGS = ("--param=sccvn-max-alias-queries-per-access=40", "--param=dse-max-alias-queries-per-store=30")
PROBE = 'typedef double Pair __attribute__((vector_size(16)));\nextern "C" int probe() { return sizeof(Pair); }\n'
SUFFIX = ".dll" if os.name == "nt" else ".so"


def split_words(text: str) -> list[str]:
    """As a shell would, but on Windows a backslash belongs to a path."""
    return shlex.split(text.replace("\\", "\\\\") if os.name == "nt" else text)


def compiler_command() -> list[str] | None:
    """$CXX, or else the first of the usual names."""
    commands = (
        [split_words(os.environ["CXX"])] if os.environ.get("CXX", "").strip() else [["c++"], ["g++"], ["clang++"]]
    )
    return next((command for command in commands if shutil.which(command[0])), None)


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

    def cached(self, source: str, *flags: str) -> ctypes.CDLL | None:
        """The library of a source, if it is whole in the cache."""
        if path := cache.find(cache.key_of(source, self.macros, *self._command(flags))):
            with contextlib.suppress(OSError):
                return ctypes.CDLL(str(path.absolute()))
        return None

    def _command(self, flags: Sequence[str]) -> list[str]:
        is_gcc = not self.macro("__clang__") and int(self.macro("__GNUC__") or 0) >= 8
        return [*self.command, *FLAGS, *(GCC_FLAGS if is_gcc else ()), *flags]

    def load(self, source: str, *flags: str) -> ctypes.CDLL:
        """The library of a source, which is compiled unless the cache has it."""
        if library := self.cached(source, *flags):
            return library
        command = self._command(flags)
        key = cache.key_of(source, self.macros, *command)
        try:
            # Windows cannot remove a library that is loaded.
            with (
                compiling.timed(),
                tempfile.TemporaryDirectory(prefix="gpuprop-", ignore_cleanup_errors=True) as folder,
            ):
                built = pathlib.Path(folder) / f"{key}{SUFFIX}"
                done = subprocess.run(
                    [*command, "-x", "c++", "-", "-o", built], input=source.encode(), capture_output=True
                )
                if done.returncode:
                    lines = done.stderr.decode(errors="replace").splitlines() or ["no message"]
                    cause = next((line for line in lines if "error" in line), lines[-1])
                    raise BackendError(f"{self.command[0]} failed ({cause}); set CXX to a working g++ or clang++")
                if cached := cache.store(key, built.read_bytes(), SUFFIX):
                    with contextlib.suppress(OSError):
                        return ctypes.CDLL(str(cached.absolute()))
                return ctypes.CDLL(str(built))
        except OSError as error:
            raise BackendError(f"cannot build the kernels ({error}); set TMPDIR to a writable folder") from error


@functools.cache
def find_compiler() -> Compiler:
    """The compiler, set to this processor, or to $GPUPROP_CXXFLAGS."""
    command = compiler_command()
    if command is None:
        wanted = f"'{os.environ['CXX']}' ($CXX)" if os.environ.get("CXX") else "a C++ compiler"
        raise BackendError(f"the cpu backend cannot find {wanted}; install g++ or clang++, or use backend numpy")
    given = os.environ.get("GPUPROP_CXXFLAGS")
    for flags in [split_words(given)] if given is not None else [["-march=native"], ["-mcpu=native"], []]:
        try:
            done = subprocess.run([*command, *flags, "-x", "c++", "-dM", "-E", "-"], input=b"", capture_output=True)
        except OSError:
            break
        if done.returncode == 0 and b"__GNUC__" in done.stdout:
            compiler = Compiler((*command, *flags), "\n".join(sorted(done.stdout.decode().splitlines())))
            if hasattr(compiler.load(PROBE), "probe"):
                return compiler
    raise BackendError(f"{command[0]} does not work as a C++ compiler; set CXX to g++ or clang++, or use backend numpy")
