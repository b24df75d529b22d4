"""gpuprop kernels"""

import argparse
import time

import numpy as np

from gpuprop.backends import Backend
from gpuprop.backends.choose import NAMES, open_backend
from gpuprop.backends.options import Variant
from gpuprop.cli.options import add_options
from gpuprop.errors import BackendError
from gpuprop.settings import check_whole

# Backends round differently, and can so take different steps; both are far within these.
AGREEMENT = {"float64": (1e-5, 1e-6), "float32": (2e-3, 1e-4)}
COMPARED = 10_000


def architecture(text: str) -> int:
    return int(text.removeprefix("sm_"))


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--arch", type=architecture, metavar="sm_80", help="report registers and spills for it")
    parser.add_argument("--source", action="store_true", help="print the default CUDA source, and nothing else")
    parser.add_argument("--check", action="store_true", help="compare each backend with numpy, and time it")
    parser.add_argument(
        "-n", "--count", type=int, default=200_000, metavar="N", help="tracks to time (default: 200000)"
    )
    add_options(parser, ["precision", "threads", "device"])


def run(arguments: argparse.Namespace) -> int:
    from gpuprop.backends.codegen.source import integration_source
    from gpuprop.transport.propagate import set_up

    check_whole("count", arguments.count, 1)
    options = {name: getattr(arguments, name) for name in ("precision", "threads", "device") if name in arguments}
    precision = set_up("none", backend="numpy", **options).settings.precision
    source = integration_source("cuda", Variant(precision), comments=arguments.source)
    if arguments.source:
        print(source)
        return 0
    backends: dict[str, Backend] = {}
    for name in NAMES:
        try:
            backend = open_backend(name, options.get("threads"), options.get("device"))
            backend.claim()
            backends[name] = backend
            print(f"{name:9}{backend.describe().removeprefix(f'{name}, ')}")
        except BackendError as error:
            print(f"{name:9}not available: {error}")
    _print_machine(backends)
    _print_registers(source, arguments.arch, backends)
    if arguments.arch:
        _print_kernels(arguments.arch, precision)
    return int(arguments.check and not _check(list(backends), arguments.count, precision, options))


def _print_machine(backends: dict[str, Backend]) -> None:
    from gpuprop.backends.codegen.cache import cache_folder, entries
    from gpuprop.backends.cpu.compiler import find_compiler
    from gpuprop.backends.cuda.device import describe_devices

    print(f"auto     {next(iter(backends))}")
    try:
        devices = describe_devices()  # where the chosen card is busy, these are the others to choose from
    except BackendError:
        devices = ["none"]
    for line in devices:
        print(f"device   {line}")
    if "cpu" in backends:
        compiler = find_compiler()
        print(f"compiler {' '.join(compiler.command)}, version {compiler.macro('__VERSION__')}")
    print(f"cache    {cache_folder()} ({len(entries())} kernels)")


def _print_registers(source: str, wanted: int | None, backends: dict[str, Backend]) -> None:
    from gpuprop.backends.cuda.kernel import resources

    card = getattr(backends.get("cuda"), "card", None)
    chosen = wanted or (card.architecture if card else 80)
    try:
        used = resources(source, chosen)
    except BackendError:
        if wanted:
            raise
        return
    print(
        f"sm_{chosen:<6}{used.registers} registers, {used.spilled_bytes} bytes of spills, "
        f"{used.shared_bytes} bytes of shared memory a block (map, gradient, material)"
    )


def _print_kernels(wanted: int, precision: str) -> None:
    from gpuprop.validation.selfcheck.registers import kernel_resources

    row = "{:19}{:11}{:>9}{:>13}{:>15}{:>14}".format
    print(
        "\n" + row(f"sm_{wanted}, {precision}", "kernel", "registers", "stack bytes", "spilled bytes", "shared bytes")
    )
    for use, kernel, used in kernel_resources(wanted, precision):
        print(row(use, kernel, used.registers, used.stack_bytes, used.spilled_bytes, used.shared_bytes), flush=True)


def _check(names: list[str], count: int, precision: str, options: dict) -> bool:
    from gpuprop.transport.propagate import propagate
    from gpuprop.validation.measures import jacobian_error, position_error
    from gpuprop.validation.sample import two_frames

    tracks, target = two_frames(np.random.default_rng(0), count)
    settings = {"field": "odd-approx", "material": "CsI", "radiation": False, **options}
    expected = propagate(tracks[:COMPARED], target[:COMPARED], backend="numpy", **settings)
    print(f"\nThe paper's sample in odd-approx and CsI; worst difference from numpy in {len(expected):,} tracks")
    passed = True
    for name in names:
        found = propagate(tracks[:COMPARED], target[:COMPARED], backend=name, **settings)
        timed = slice(COMPARED if name == "numpy" else count)
        began = time.perf_counter()
        rows = len(propagate(tracks[timed], target[timed], backend=name, **settings))
        rate = rows / (time.perf_counter() - began)
        errors = [position_error(found, expected), jacobian_error(found, expected, tracks[:COMPARED])]
        worst = [float(np.max(error[expected.ok], initial=0)) for error in errors]
        agrees = np.array_equal(found.status, expected.status) and all(np.less(worst, AGREEMENT[precision]))
        verdict = "agrees" if agrees else "DISAGREES"
        print(f"{name:9}{verdict}: position {worst[0]:.1e} mm, Jacobian {worst[1]:.1e}; {rate:,.0f} tracks/s")
        passed &= agrees
    return passed
