"""gpuprop kernels

--check runs propagate, navigate, simulate, fit, resolution and align on the cuda and cpu backends, and compares the
first tracks of each with the numpy backend. That includes derivatives, solid volumes, file jobs and CuPy arrays. A
simulation is always in float64. The exit status is 1 if a check fails, or if none ran.

The report ends with the speeds of both backends, side by side. They are those of whole calls, with the copies and the
work on the host, and without the time to compile. A wrong result gets no speed.

A first run on a GPU compiles for about ten minutes, and later ones take the kernels from the cache. --only compiles
just what its checks need, as in --only one-leg,simulate,fit.
"""

import argparse
from collections.abc import Callable, Iterator

from gpuprop.backends import Backend
from gpuprop.backends.choose import NAMES, open_backend
from gpuprop.backends.codegen.cache import cache_folder, entries
from gpuprop.backends.codegen.source import integration_source
from gpuprop.backends.cpu.compiler import find_compiler
from gpuprop.backends.cuda import kernel
from gpuprop.backends.cuda.device import describe_devices
from gpuprop.backends.options import Variant
from gpuprop.cli.options import add_options
from gpuprop.errors import BackendError, GpupropError, InputError, printable, unknown
from gpuprop.io.files import check_output, creating
from gpuprop.settings import check_whole
from gpuprop.transport.propagate import set_up
from gpuprop.validation.selfcheck.checks import CHECKS
from gpuprop.validation.selfcheck.machine import anonymous, gpu_lines, machine_lines
from gpuprop.validation.selfcheck.registers import kernel_resources
from gpuprop.validation.selfcheck.run import Checker

COUNT = 200_000

Redact = Callable[[str], str]  # for text that may name the user or the machine


def architecture(text: str) -> int:
    return int(text.removeprefix("sm_"))


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--arch", type=architecture, metavar="sm_80", help="list each kernel's registers and spills")
    parser.add_argument("--source", action="store_true", help="print the default CUDA source, and nothing else")
    parser.add_argument("--check", action="store_true", help="check and time every call on each backend")
    parser.add_argument("--only", metavar="CHECK,...", help=f"run only some of these: {', '.join(CHECKS)}")
    about_count = f"the size of the checks in tracks (default: {COUNT})"
    parser.add_argument("-n", "--count", type=int, default=COUNT, metavar="N", help=about_count)
    parser.add_argument("-o", "--output", metavar="FILE", help="also write what is printed to this text file")
    add_options(parser, ["precision", "threads", "device", "overwrite"])


def run(arguments: argparse.Namespace) -> int:
    check_whole("count", arguments.count, 1)
    options = {name: getattr(arguments, name) for name in ("precision", "threads", "device") if name in arguments}
    options["precision"] = set_up("none", backend="numpy", **options).settings.precision
    checks, overwrite = _chosen_checks(arguments), getattr(arguments, "overwrite", False)
    if arguments.output is not None:
        check_output(arguments.output, overwrite)
    printed: list[str] = []

    def say(line: str) -> None:
        print(line, flush=True)
        printed.append(printable(line))

    passed = True
    if arguments.source:
        say(integration_source("cuda", Variant(options["precision"]), comments=True))
    else:
        passed = _report(say, arguments, checks, options)
    if arguments.output is not None:
        with creating(arguments.output, overwrite) as path:
            path.write_text("\n".join(printed) + "\n", encoding="utf-8")
    return int(not passed)


def _chosen_checks(arguments: argparse.Namespace) -> list[str]:
    if not arguments.check:
        if arguments.only is not None:
            raise InputError("--only chooses among the checks; give --check too")
        return []
    names = list(CHECKS) if arguments.only is None else [name.strip() for name in arguments.only.split(",")]
    for name in names:
        if name not in CHECKS:
            raise unknown("check", name, CHECKS)
    return list(dict.fromkeys(names))


def _report(say: Callable[[str], None], arguments: argparse.Namespace, checks: list[str], options: dict) -> bool:
    redact: Redact = anonymous if checks or arguments.output else str
    for line in machine_lines() if checks else ():
        say(line)
    backends: dict[str, Backend] = {}
    for name in NAMES:
        try:
            backend = open_backend(name, options.get("threads"), options.get("device"))
            backend.claim()
            backends[name] = backend
            say(f"{name:9}{backend.describe().removeprefix(f'{name}, ')}")
        except BackendError as error:
            say(f"{name:9}not available: {redact(str(error))}")
    for line in [*_tool_lines(backends, redact), *(gpu_lines() if checks else ())]:
        say(line)
    gpu = getattr(backends.get("cuda"), "gpu", None)
    chosen = arguments.arch or (gpu.architecture if gpu else 80)
    all_kernels = bool(arguments.arch or (gpu and checks and not arguments.only))  # which takes long to compile
    try:
        for line in _register_lines(chosen, options["precision"], all_kernels):
            say(line)
    except GpupropError as error:
        if arguments.arch:
            raise
        if gpu:  # which may be newer than NVRTC, and still run its PTX
            say(f"sm_{chosen:<6}no register counts: {redact(str(error))}")
    if not checks:
        return True
    small = "; below the default, a batch may not fill a GPU or get optimised CPU code, and the rates mean little"
    say(f"\nchecks   in {options['precision']}, with -n {arguments.count}{small if arguments.count < COUNT else ''}")
    checker = Checker(backends, arguments.count, options)
    for line in checker.lines(checks):
        say(line)
    return bool(checker.passed and not checker.failed)


def _tool_lines(backends: dict[str, Backend], redact: Redact) -> Iterator[str]:
    yield f"auto     {next(iter(backends))}"
    try:
        devices = describe_devices()  # where the chosen GPU is busy, these are the others to choose from
    except BackendError:
        devices = ["none"]
    for line in devices:
        yield f"device   {line}"
    if "cpu" in backends:
        compiler = find_compiler()
        yield f"compiler {redact(' '.join(compiler.command))}, version {redact(str(compiler.macro('__VERSION__')))}"
    yield f"cache    {redact(str(cache_folder()))} ({sum(path.suffix != '.log' for path in entries())} kernels)"


def _register_lines(chosen: int, precision: str, all_kernels: bool) -> Iterator[str]:
    used = kernel.resources(integration_source("cuda", Variant(precision)), chosen)
    yield (
        f"sm_{chosen:<6}{used.registers} registers, {used.spilled_bytes} bytes of spills, "
        f"{used.shared_bytes} bytes of shared memory a block (map, gradient, material)"
    )
    if all_kernels:
        row = "{:23}{:11}{:>9}{:>13}{:>15}{:>14}".format
        yield ""
        yield row(f"sm_{chosen}, {precision}", "kernel", "registers", "stack bytes", "spilled bytes", "shared bytes")
        for use, name, used in kernel_resources(chosen, precision):
            yield row(use, name, used.registers, used.stack_bytes, used.spilled_bytes, used.shared_bytes)
