"""Each check of `gpuprop kernels --check` passes on a sound backend, and fails when its part is broken."""

import dataclasses
import itertools
import os
import re
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

import gpuprop as gp
from gpuprop.backends.choose import open_backend
from gpuprop.backends.codegen.cache import cache_folder
from gpuprop.backends.compiling import compiling
from gpuprop.backends.cpu.backend import CpuBackend
from gpuprop.backends.cuda import backend as cuda
from gpuprop.backends.cuda import kernel as cuda_kernel
from gpuprop.backends.cuda import texture as cuda_texture
from gpuprop.backends.cuda.device import import_cupy
from gpuprop.backends.numpy.backend import NumpyBackend
from gpuprop.validation.selfcheck import cases, checks, registers
from gpuprop.validation.selfcheck.checks import CHECKS
from gpuprop.validation.selfcheck.compare import rows_of_tracks
from gpuprop.validation.selfcheck.run import Checker
from tests import mock_gpu
from tests.conftest import missing, needs

pytestmark = needs("cpu")
compiles_more = pytest.mark.skipif(
    not os.environ.get("GPUPROP_ALL_TESTS"), reason="it compiles kernels of its own; GPUPROP_ALL_TESTS=1 runs it"
)


def verdicts(backend, *names, count=8):
    checker = Checker({backend: open_backend(backend)}, count, {"precision": "float64"})
    lines = [line[9:] for line in checker.lines(names) if line.startswith(f"{backend:9}")]
    assert len(checker.failed) == sum(line.startswith(("DISAGREES", "FAILED")) for line in lines)
    return lines


def spoil(monkeypatch, change, backend=CpuBackend, method="run"):
    """`change` gets the arrays that the backend made, and their batch."""
    run = getattr(backend, method)

    def spoiled(self, batch):
        arrays = run(self, batch)
        change(arrays, batch)
        return arrays

    monkeypatch.setattr(backend, method, spoiled)


def scaling(name, factor, rows=-1):
    def change(arrays, _):
        if name in arrays:
            arrays[name][rows] *= factor

    return change


def flip_a_bit(arrays, rows=-1):
    arrays["path_length"].view(np.uint64)[rows] ^= 1


def test_the_report(cli, tmp_path):
    out = cli("kernels --check -n 8 -o report.txt").out
    assert (tmp_path / "report.txt").read_text() == out
    for start in (f"gpuprop  {gp.__version__}", "Python ", "CuPy ", "CUDA ", "system ", "compiler ", "numpy    agrees"):
        assert f"\n{start}" in f"\n{out}"
    assert f"NumPy {np.__version__}" in out and out.endswith("passed, and none failed\n")
    assert re.findall(r"\(([a-z-]+)\)\ncuda ", out) == list(CHECKS)
    assert out.count("\ncpu      agrees") == len(CHECKS) - 4 == len(CHECKS) - out.count("only cuda takes CuPy arrays")
    assert re.search(r"cpu      agrees: position \S+ mm, Jacobian .*; [\d,]+ tracks/s; bounds 1e-05 mm, 1e-06", out)
    assert ("no GPU was checked" in out) == bool(missing("cuda"))
    timed = re.findall(r"\n {9}([a-z-]+) +[\d,]+ +\S+ +[\d,]+ +\S+(?=\n)", out.partition("\nspeed ")[2])
    assert timed == [name for name in CHECKS if not name.startswith(("cupy", "large", "threads"))]


def test_a_run_that_compiles_is_not_the_one_that_is_timed(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(compiling, "seconds", 0.0)

    def work():
        if not clock[0]:
            with compiling.timed():
                clock[0] += 20
        clock[0] += 1

    assert checks.timed(work) == (None, 1)


@pytest.mark.parametrize(("passes", "row"), [(True, "rz 8 8 2 4.00"), (False, "rz 8 - 2 -")])
def test_the_speeds_stand_side_by_side_unless_a_result_is_wrong(monkeypatch, passes, row):
    def method(trial):
        on_cuda = trial.backend.name == "cuda"
        return checks.Verdict(["wrong"] * (on_cuda and not passes), rate=8 if on_cuda else 2)

    monkeypatch.setitem(CHECKS, "rz", CHECKS["rz"]._replace(method=method))
    backends = {name: SimpleNamespace(name=name, threads=1) for name in ("cuda", "cpu")}
    assert row.split() in [line.split() for line in Checker(backends, 8, {"precision": "float64"}).lines(["rz"])]


def test_bad_requests_are_refused_before_any_work(cli, tmp_path):
    (tmp_path / "kept.txt").write_text("kept")
    for flags, words in {
        "--check -o kept.txt": ["exists", "--overwrite"],
        "--check -o nowhere/report.txt": ["no folder"],
        "--check --only cubik": ["cubik", "cubic"],
        "--only cubic": ["--check"],
    }.items():
        outcome = cli(f"kernels {flags}", check=False)
        outcome.refused(*words)
        assert outcome.out == "" and (tmp_path / "kept.txt").read_text() == "kept"
    assert cli("kernels -o kept.txt --overwrite").out == (tmp_path / "kept.txt").read_text()


@pytest.mark.skipif(not missing("cuda"), reason="there is a GPU")
@pytest.mark.parametrize(
    ("flags", "result"), [("--only cupy", "nothing was checked"), ("--only rz --device 0", "FAILED: opening device 0")]
)
def test_asking_for_a_gpu_that_is_not_there_fails(cli, flags, result):
    outcome = cli(f"kernels --check -n 1 {flags}", check=False)
    assert outcome.status == 1 and f"result   {result}" in outcome.out


def test_an_error_is_reported_without_names_and_the_rest_go_on(cli, monkeypatch, tmp_path):
    def fail(_, batch):
        if batch.integration.variant.field == "rz":
            raise OSError("/homes/wombat/a.so and /scratch/wombat/b.so\nare lost on node7.example")

    monkeypatch.setattr("platform.node", lambda: "node7.example")
    monkeypatch.setattr("getpass.getuser", lambda: "wombat")
    (tmp_path / "wombat").symlink_to(cache_folder())
    monkeypatch.setenv("GPUPROP_CACHE_DIR", str(tmp_path / "wombat"))
    spoil(monkeypatch, fail)
    outcome = cli("kernels --check --only rz,cubic -n 1 -o report.txt", check=False)
    assert outcome.status == 1 and (tmp_path / "report.txt").read_text() == outcome.out
    assert "cpu      FAILED: OSError: .../a.so and .../b.so are lost on <host> (at " in outcome.out
    assert "cpu      agrees" in outcome.out and "result   FAILED: rz on cpu" in outcome.out
    assert "wombat" not in outcome.out and str(tmp_path) not in outcome.out


@pytest.mark.parametrize(
    ("check", "name", "factor", "blamed"),
    [
        ("one-leg", "path_length", 1 + 1e-6, "bound in position"),
        ("one-leg", "jacobian", 1 + 1e-5, "bound in Jacobian"),
        ("one-leg", "parameters", [1, 1, 1, 1, 1 + 1e-5], "bound in momentum"),
        ("one-leg", "free_parameters", [1, 1, 1, -1, 1, 1, 1], "bound in momentum"),
        ("rz", "covariance", 1 + 1e-4, "bound in covariance"),
        ("volume-noise", "noise", 1 + 1e-4, "bound in noise"),
        ("sequences", "noise", 1 + 1e-4, "bound in noise"),
        ("navigation", "jacobian", 1 + 1e-5, "bound in Jacobian"),
        ("derivatives", "by_field", 1 + 1e-4, "bound in derivatives"),
        ("derivatives", "by_energy_loss", 1 + 1e-4, "bound in derivatives"),
        ("derivatives", "by_alignment", 1 + 1e-4, "bound in derivatives"),
        ("through-hits", "jacobian", 1 + 1e-5, "bound in Jacobian"),
        ("volumes", "noise", 1 + 1e-4, "bound in noise"),
        ("cubic", "jacobian", np.nan, "NaN or infinity in jacobian"),
        ("sequences", "covariance", np.inf, "NaN or infinity in covariance"),
        ("large-navigation", "noise", np.nan, "NaN or infinity in noise"),
    ],
)
def test_one_wrong_row_fails(monkeypatch, check, name, factor, blamed):
    spoil(monkeypatch, scaling(name, factor))
    (line,) = verdicts("cpu", check)
    assert line.startswith("DISAGREES") and blamed in line


@pytest.mark.parametrize(
    ("check", "name", "blamed"),
    [
        ("volumes-resolution", "noise", "covariance"),
        ("align", "by_alignment", "covariance"),
        ("file-align", "by_alignment", "covariance"),
    ],
)
def test_a_transport_that_is_slightly_wrong_fails_the_calls_that_use_it(monkeypatch, check, name, blamed):
    spoil(monkeypatch, scaling(name, 1.001, slice(None)))
    (line,) = verdicts("cpu", check)
    assert line.startswith("DISAGREES") and blamed in line.partition("beyond the bound in")[2]


@pytest.mark.parametrize(
    ("check", "name", "change", "blamed"),
    [
        ("fit", "start_covariance", 1e-4, "covariance"),
        ("fit", "track_quality", 1e-2, "chi2"),
        ("fit", "parameters", 1e-4, "fitted values"),
        ("fit", "hit_quality", 1e-2, "fitted values"),
        ("file-fit", "covariance", 1e-4, "covariance"),
        ("resolution", "covariance", 1e-4, "covariance"),
    ],
)
def test_one_wrong_row_of_the_smoother_fails(monkeypatch, check, name, change, blamed):
    spoil(monkeypatch, lambda smoothed, _: scaling(name, 1 + change)(smoothed._asdict(), _), method="smooth")
    (line,) = verdicts("cpu", check)
    assert line.startswith("DISAGREES") and blamed in line.partition("beyond the bound in")[2]


@pytest.mark.parametrize(
    ("check", "blamed"),
    [
        ("no-derivatives", "position"),
        ("simulate", "energy loss"),
        ("file-simulate", "energy loss"),
        ("volumes-simulate", "energy loss"),
    ],
)
def test_one_wrong_row_of_a_search_fails(monkeypatch, check, blamed):
    def change(found, _):
        if blamed == "position":
            found.arrays["parameters"][-1, 0] += 1e-4
        elif found.states is not None:
            found.states[-1:, -1] *= 1 + 1e-4  # a RowState ends with the energy lost

    spoil(monkeypatch, change, method="find")
    (line,) = verdicts("cpu", check)
    assert line.startswith("DISAGREES") and f"beyond the bound in {blamed}" in line


def test_a_nan_beyond_the_compared_tracks_fails(monkeypatch):
    monkeypatch.setitem(CHECKS, "rz", CHECKS["rz"]._replace(compared=2))
    spoil(monkeypatch, scaling("jacobian", np.nan))
    assert "NaN or infinity in jacobian" in verdicts("cpu", "rz")[0]


def test_a_wrong_status_fails(monkeypatch):
    spoil(monkeypatch, lambda arrays, _: arrays["status"].put(2, gp.Status.stopped))
    assert verdicts("cpu", "rz")[0].endswith("status differs in 1 of 8 rows, first in row 2")


@pytest.mark.parametrize(
    ("change", "blamed"),
    [
        (lambda arrays, _: arrays["status"].fill(gp.Status.not_reached), "no track arrives"),
        (lambda arrays, _: arrays["jacobian"].fill(np.nan), "NaN or infinity"),
    ],
)
def test_no_check_passes_on_a_fault_that_numpy_shares(monkeypatch, change, blamed):
    spoil(monkeypatch, change)
    spoil(monkeypatch, change, NumpyBackend)
    for line in verdicts("cpu", "one-leg", "file", "large", "threads"):
        assert line.startswith("DISAGREES") and blamed in line


def test_a_cubic_map_that_is_read_as_linear_fails(monkeypatch):
    run = cases.Case.run
    linear = {"field": cases.asymmetric_map()}
    monkeypatch.setattr(
        cases.Case, "run", lambda case, **more: run(case, **more | (linear if more["backend"] == "cpu" else {}))
    )
    assert "beyond the bound in position" in verdicts("cpu", "cubic")[0]


def test_a_search_that_ends_early_fails(monkeypatch):
    find = CpuBackend.find

    def early(self, search):
        return find(self, dataclasses.replace(search, rules=search.rules._replace(most_rows=1)))

    monkeypatch.setattr(CpuBackend, "find", early)
    assert "rows in place of" in verdicts("cpu", "navigation")[0]


def test_one_bit_in_a_later_chunk_of_a_file_fails(monkeypatch):
    calls = itertools.count()

    def job(*arguments, **options):
        spoil(monkeypatch, lambda arrays, batch: batch.count and next(calls) == 3 and flip_a_bit(arrays))
        return gp.propagate_file(*arguments, **options)

    monkeypatch.setattr(checks, "propagate_file", job)
    assert "against one call, path_length differs in 1 of 8" in verdicts("cpu", "file")[0]


@pytest.mark.parametrize("check", ["large", "large-navigation"])
def test_a_bit_that_depends_on_the_place_in_the_batch_fails(monkeypatch, check):
    spoil(monkeypatch, lambda arrays, _: flip_a_bit(arrays, slice(8, None)))
    assert "against a shuffled piece, path_length differs" in verdicts("cpu", check)[0]


def test_a_bit_that_depends_on_the_thread_fails(monkeypatch):
    main = threading.current_thread()
    spoil(monkeypatch, lambda arrays, _: threading.current_thread() is main or flip_a_bit(arrays))
    assert "against one thread, path_length differs" in verdicts("cpu", "threads")[0]


def test_the_cases_hold_what_they_are_named_for():
    uneven = cases.uneven(300).run(backend="cpu")
    assert {"ok", "stopped", "left_field", "invalid_input"} <= {gp.Status(code).name for code in uneven.status}
    assert uneven.steps.max() > 10 * np.percentile(uneven.steps, 10)
    assert set(np.bincount(cases.layers(8).run(backend="cpu").track)) == set(range(6))
    hits = cases.navigation(100).run(backend="cpu")
    assert {gp.Plane(np.zeros(3), *np.eye(3)[:2]).kind.item(), gp.Disc(np.zeros(3)).kind.item()} == {*hits.surface.kind}
    assert len(set(hits.ends.crossings)) > 3
    assert {"tube 0", "box 1", "cone 2"} <= set(cases.navigation_in_volumes(30).run(backend="cpu", rows="all").volume)
    assert cases.derivatives(12).run(backend="cpu").ok.all()


def test_a_large_batch_of_hits_repeats_the_simulated_ones(monkeypatch):
    monkeypatch.setattr(cases, "DISTINCT", 8)
    fitted = cases.fit(19).run(backend="cpu")
    assert fitted.track.tolist() == list(range(19)) and fitted.ok.all()
    assert (fitted.parameters[8:] == fitted.parameters[:11]).all()


def test_choosing_the_rows_of_tracks():
    rows, track = rows_of_tracks(np.array([0, 0, 2, 3, 3, 3]), np.array([3, 1, 0, 4]))
    assert rows.tolist() == [3, 4, 5, 0, 1] and track.tolist() == [0, 0, 0, 2, 2]


@pytest.mark.cuda
def test_the_checks_of_one_leg_pass_on_cuda():
    for line in verdicts("cuda", "rz", "cubic", "file", "cupy", "cupy-stream", "large", "threads"):
        assert line.startswith("agrees"), line


@pytest.mark.cuda
@compiles_more
def test_the_report_of_a_gpu(cli, monkeypatch):
    monkeypatch.setattr(registers, "resources", lambda *_: cuda_kernel.Resources(1, 0, 0, 0))
    if mock_gpu.installed:  # the first takes over a minute to compile, and the test above has run the others
        for name in ("volumes-simulate", "rz", "cubic", "file", "cupy", "cupy-stream", "large", "threads"):
            monkeypatch.delitem(CHECKS, name)
    out = cli("kernels --check -n 8").out
    assert out.count("\ncuda     agrees") == len(CHECKS) and re.search(r"\nnavigation +find +\d+", out)
    is_timed = bool(re.search(r"\ncuda .*tracks/s", out)), bool(re.search(r"\n +fit +8 +\d", out))
    assert is_timed == (not mock_gpu.installed,) * 2 and ("ran on a mock" in out) == bool(mock_gpu.installed)


@pytest.mark.cuda
class TestOnTheMockGpu:
    @pytest.fixture(autouse=True)
    def device(self, mock_device):
        return mock_device

    def test_swapped_texture_axes_fail(self, monkeypatch):
        texels = cuda_texture.texels
        monkeypatch.setattr(cuda_texture, "texels", lambda n: texels(n.swapaxes(0, 2).reshape(n.shape)))
        assert all(line.startswith("DISAGREES") for line in verdicts("cuda", "rz", "file", "threads"))

    def test_launches_on_the_default_stream_fail_only_on_another(self, monkeypatch):
        launch, run_on = cuda_kernel.CudaKernel.launch, cuda.CudaBackend.run
        resident = []

        def run(self, batch):
            resident[:] = [not isinstance(batch.origins.parameters, np.ndarray)]
            return run_on(self, batch)

        def misplaced(*arguments):
            with import_cupy().cuda.Stream.null if resident[0] else import_cupy().cuda.get_current_stream():
                launch(*arguments)

        monkeypatch.setattr(cuda.CudaBackend, "run", run)
        monkeypatch.setattr(cuda_kernel.CudaKernel, "launch", misplaced)
        default, other = verdicts("cuda", "cupy", "cupy-stream")
        assert default.startswith("agrees") and other.startswith("DISAGREES")

    def test_results_that_leave_the_device_fail(self, monkeypatch):
        def download(arrays, _):
            arrays["jacobian"] = import_cupy().asnumpy(arrays["jacobian"])

        spoil(monkeypatch, download, cuda.CudaBackend)
        assert "not on the device: jacobian" in verdicts("cuda", "cupy")[0]

    def test_a_lost_copy_of_a_later_chunk_fails(self, monkeypatch, device):
        submit, copies, pool = device._submit, itertools.count(), import_cupy().get_default_memory_pool()

        def losing(stream, work, used=()):
            lost = pool.get_limit() and device.log[-1][0] == "download" and next(copies) >= 2
            submit(stream, (lambda: None) if lost else work, used)

        monkeypatch.setattr(device, "_submit", losing)
        (line,) = verdicts("cuda", "large", count=130)
        assert line.startswith("DISAGREES: against a run in smaller chunks") and not pool.get_limit()

    @pytest.mark.parametrize("sticky", [True, False])
    def test_an_error_that_shows_only_at_a_wait(self, monkeypatch, sticky):
        runtime, waits = import_cupy().cuda.runtime, itertools.count()

        def wait():
            if next(waits) == 0 or sticky:
                raise runtime.CUDARuntimeError(700)

        monkeypatch.setattr(runtime, "deviceSynchronize", wait)
        first, second = verdicts("cuda", "one-leg", "cupy")
        assert first.startswith("FAILED") and "cudaErrorIllegalAddress" in first and ("sticky" in first) == sticky
        assert second.startswith("skipped: CUDA is unusable since the error in one-leg" if sticky else "agrees")

    @pytest.mark.parametrize(
        "use", [pytest.param(use, marks=[compiles_more] * (use != "one leg")) for use in list(registers.USES)[:-1]]
    )
    def test_the_sources_in_the_table_are_those_launched(self, monkeypatch, use):
        launch, launched = cuda_kernel.CudaKernel.launch, set()
        monkeypatch.setattr(cuda_kernel.CudaKernel, "launch", lambda k, *rest: (launched.add(k), launch(k, *rest)))
        case = registers.USES[use](2)
        case.run(backend="cuda")
        sources = {key[1] for key, kernel in cuda_kernel._kernels.items() if kernel in launched}
        assert sources >= set(registers.sources_of(case, "float64").values())

    def test_a_card_newer_than_nvrtc_is_still_described_and_checked(self, cli, monkeypatch, device):
        about = device.getDeviceProperties(0) | {"multiProcessorCount": 188, "uuid": b"0123", "pciBusID": 77}
        monkeypatch.setattr(import_cupy().cuda.runtime, "getDeviceProperties", lambda _: about)

        def unknown(*_):
            raise gp.InputError("this NVRTC has no such card")

        monkeypatch.setattr(cuda_kernel, "resources", unknown)
        out = cli("kernels --check --only rz -n 1").out
        assert "no register counts: this NVRTC has no such card" in out and "cuda     agrees" in out
        assert "card     1: multiProcessorCount 188" in out and "uuid" not in out and "pciBusID" not in out
        assert re.search(r"\nCUDA     driver 13\.0, runtime \d+\.\d+, NVRTC \d+\.\d+\n", out)
