import dataclasses
import functools
import os
import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import gpuprop as gp
from gpuprop.backends.choose import open_backend
from gpuprop.backends.cpu import libraries
from gpuprop.cli import main
from tests import mock_gpu

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
libraries.FIRST_BUILD = "debug"  # so that every small batch of the tests has its invariants checked
# Most kernels serve the tests for a few seconds in all, which is less than it takes to optimise them.
libraries.ENOUGH_LEGS, libraries.LEAST_LEGS = 15_000, 50

# Each takes long, mostly to compile. Most have a twin that runs the same body on another backend or variant.
SLOW_TWINS = re.compile(
    "|".join(
        [
            r"tests/(fields|formulae|materials|io|cli|surfaces|validation|simulation)/.*[\[-]cuda",
            r"tests/navigation/(?!test_on_device).*[\[-]cuda",
            r"tests/fitting/(?!.*test_pulls\[cuda-barrel).*[\[-]cuda",
            r"test_(inputs|particles|conventions|remedies|warnings|radiation_warning|columns)\.py::.*[\[-]cuda",
            r"test_(hard_maps|step_control)\.py::.*[\[-]cuda",
            r"test_against_scipy\[cuda.*paper",
            r"test_launches_are_shorter_under_a_watchdog",
            r"what_its_lane_carried_before\[(1|3-False)",
            r"test_the_first_crossing\[.*numpy.*many turns",
            r"test_(a_curler_never_arrives|the_jacobian_includes_every_edge|leaving_the_map)\[.*numpy",
            r"navigation/test_(properties|legs)\.py::.*\[numpy",
            r"test_against_brute_force\[numpy-(?!anywhere)",
            r"test_against_the_list\[numpy-(generic|odd)",
            r"test_a_looper_.*\[numpy",
            r"fitting/test_(experiments|bad_hits)\.py::(?!test_pulls\[numpy-(barrel|telescope)|test_each).*\[numpy",
            r"test_(the_idea_detector|the_perigee_of_cosmics|targets_about_coincident).*\[numpy",
            r"test_highlands_logarithm_counts.*\[(?!cpu-layers|numpy-volumes-False)",
            r"test_giving_up_early_loses_nothing\[field[134]",
            r"test_against_acts\.py::test_electrons",
            r"test_killed_at_random_points\[(2|15)\]",
            r"test_a_worker_that_dies_loses_nothing",
            r"test_other_processors_and_compilers\[512",
            r"test_a_processor_without_avx_finds_the_same",
            r"test_the_search_compiles_with_every_switch",
            r"test_the_table_has_every_kernel_of_every_use",
            r"test_no_kernel_of_the_main_uses_spills\[(.*-90|volume|fit|simulation)",
            r"test_every_variant_compiles\[(?!float64-constan-helix|float32-xyz-cells)|many_magnets_compile",
            r"test_nvrtc\.py::test_(the_report|nvcc)",
            r"test_every_build_gives_the_same_bits\[navigation",
            r"test_more_coincident_surfaces_than_any_list_holds\[numpy",
            r"test_the_spread_is_the_covariance\[(?!(cpu|cuda)-(layers|five-legs)-few)",
            r"test_pulls_and_p_values\[(?!(cpu|cuda)-telescope-few)",
            r"simulation/test_tails\.py::.*(\[numpy|fifty|electron|slow|largest|hard_losses\[\w+-volume)",
            r"simulation/test_tails\.py::test_(angles_behind.*-0\.0?1\]|the_mean.*-volume|the_range.*0\])",
            r"test_legs_against_ridders\[(?!\w+-magnets)",
            r"test_navigation_against_ridders\[(?!cpu-plain)",
            r"test_derivatives\.py::test_(in_float32|(asking|without).*\[(cpu|cuda))",
            r"test_recovery\.py::.*(cuda|\[many|stereo_strips|wires|outliers|thousand|many_tracks|milliradian)",
            r"test_recovery\.py::.*(all_six|own_free|is_off\[cpu)",
            r"test_the_records_give_the_same_corrections\[(barrel|wrong_field)",
            r"test_an_electron_gets_to_the_end_of_its_range|test_align\.py::test_(a_config_starts|chunks_give)",
            r"tests/volumes/.*[\[-]cuda",
            r"volumes/test_transport\.py::(?!test_nested.*-highland\]).*\[numpy",
            r"volumes/test_transport\.py::(test_jacobians.*in a map|test_simulate_and_fit)",
            r"test_against_the_definition\[numpy-[12]|test_boundaries_and_material\[numpy-(?!solids-straight)",
            r"tests/(stepping/(?!test_reference.*integrated)|fitting/|transport/test_(sequence|derivatives)).*[\[-]cuda",
            r"test_(leaving_the_map|time_against_scipy|an_assigned_argument|integrated)\w*\[cuda(?!-map-)",
            r"test_chunks_and_cupy_arrays_on_a_gpu|test_layers_are_judged_for_tracks_on_the_device",
            r"test_selfcheck\.py::(test_the_report|.*the_sources_in_the_table|test_a_transport_that|test_one_wrong_row_of)",
            r"test_no_kernel_of_the_main_uses_spills\[(?!one leg)|test_every_variant_compiles",
            r"test_validate\.py::test_(a_wrong_covariance|it_fails_when|a_failure_exits)",
            r"test_(hard_map|integrated|first_crossing|worst_track|the_first_crossing)\[(\w+-)?numpy",
            r"test_(the_jacobian_along_a_field|the_jacobian_on_a_quadrupoles|the_mode_is_never_above)\w*\[numpy",
            r"test_(jacobians_against_numerical_derivatives|a_helix_within|against_scipy|legs_against)\w*\[numpy",
            r"test_(the_jacobian_is_the_derivative|a_rod_takes|against_the_list|a_target_among)\w*\[numpy",
            r"test_boundaries_and_material\[cpu-(?!solids|emphatic)|test_exact_crossings_lie_within_bounds",
            r"test_(material_too_thin_to_matter|turning_and_shifting|angles_behind_a_layer\[)",
            r"test_a_local_cluster_gives|test_a_cluster_(gives|writes)|test_chunks_threads_and_workers",
            r"test_resume\.py::test_(killed|a_full_disk|rows_that_never|an_input_that_is_gone)",
            r"test_(sensors_on_a_face|navigation_against_ridders|navigation_against_brute_force|first_crossing\[)",
            r"test_(the_quick_run|inputs_that_are_split|the_mock_reduces|a_muons_hard_losses|one_wrong_row_fails)",
            r"test_(the_telescope_has_the_published|a_table_has_the_columns_that|a_target_among_or_behind)",
            r"test_many_processes_on_an_empty|test_other_files_are_read|test_navigation_warns_of_the_thick",
            r"test_(times|only_muons_in_matter_radiate|nested_tubes\w+|the_resolution_is_the_fits_covariance)\[cpu",
        ]
    )
)
# Most need kernels of their own, which take NVRTC many seconds each. They run on a real GPU.
NOT_ON_THE_MOCK = re.compile(
    r"test_(known_resolutions|properties|random_detectors|legs|leaving|margins)\.py::"
    r"|simulation/test_(gaussian|tails|fitted)\.py::|test_the_time_follows_the_sampled_speed"
    r"|alignment/test_recovery\.py::|test_derivatives\.py::(?!test_at_the|test_legs.*-(magnets|backward|map|helix))"
    r"|volumes/test_transport\.py::(test_jacobians.*in a map|test_simulate|test_sensors_on)|test_a_fit_across_the_seam"
    r"|test_(the_sides_of_wires|an_ok_row_is_sound|outliers\[|a_target_among|each_fault_has)"
    r"|test_pulls\[cuda-(?!barrel|telescope|drift)|test_boundaries_and_material\[cuda-(?!solids|emphatic)"
    r"|test_(the_mode_is_never_above|nested_tubes|hard_map\[)"
)


@functools.cache
def missing(backend):
    """Why a backend cannot run, or None."""
    try:
        open_backend(backend)
    except gp.BackendError as error:
        return str(error)
    return None


def needs(backend):
    return pytest.mark.skipif(missing(backend) is not None, reason=missing(backend) or "")


def pytest_configure(config):
    config.addinivalue_line("markers", "cuda: runs on a GPU, or else in the mock GPU's process")


def pytest_collection_modifyitems(config, items):
    # test_cuda_process.py runs these. It is the longest test, so it starts first.
    if missing("cuda"):
        items[:] = [item for item in items if not item.get_closest_marker("cuda")]
    if not os.environ.get("GPUPROP_ALL_TESTS"):
        for item in items:
            if SLOW_TWINS.search(item.nodeid):
                item.add_marker(pytest.mark.skip(reason="slow; GPUPROP_ALL_TESTS=1 runs it"))
    for item in items if mock_gpu.installed else ():
        if NOT_ON_THE_MOCK.search(item.nodeid):
            item.add_marker(pytest.mark.skip(reason="too slow to compile for the mock GPU"))
    items.sort(key=lambda item: "test_cuda_process" not in item.nodeid)


@pytest.fixture(params=["numpy", pytest.param("cpu", marks=needs("cpu")), pytest.param("cuda", marks=pytest.mark.cuda)])
def backend(request):
    return request.param


@pytest.fixture
def propagate(backend):
    return functools.partial(gp.propagate, backend=backend)


@pytest.fixture
def shared():
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("the reference answers and real data files are not beside the checkout")
    return folder


@pytest.fixture
def mock_device():
    if mock_gpu.installed is None:
        pytest.skip("only the mock GPU can be watched and altered")
    return mock_gpu.installed


@dataclasses.dataclass
class Outcome:
    status: int
    out: str
    err: str

    def refused(self, *words):
        """Exit status 2, with one line that has the words."""
        lines = [line for line in self.err.splitlines() if not line.startswith(("note:", "warning:"))]
        assert self.status == 2 and len(lines) == 1 and all(word in lines[0] for word in words), self


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in a fresh folder. Words are split at spaces unless they are paths."""
    monkeypatch.chdir(tmp_path)

    def run(*parts, check=True):
        status = main([word for part in parts for word in (part.split() if isinstance(part, str) else [str(part)])])
        outcome = Outcome(status, *capsys.readouterr())
        assert not check or status == 0, outcome
        return outcome

    return run
