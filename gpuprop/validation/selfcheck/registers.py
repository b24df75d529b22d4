"""The registers, stack and spills of the CUDA kernels that each use launches. It needs NVRTC, and no device."""

import dataclasses
from collections.abc import Callable, Iterator

from gpuprop.backends.batch import Batch
from gpuprop.backends.codegen.source import (
    found_rows_source,
    integration_source,
    search_source,
    smoother_source,
    stage_source,
)
from gpuprop.backends.cuda.finder import sorting_source
from gpuprop.backends.cuda.kernel import Resources, resources
from gpuprop.backends.cuda.launcher import enqueue_source
from gpuprop.backends.found import SearchResult
from gpuprop.backends.numpy.backend import NumpyBackend
from gpuprop.backends.search import Search
from gpuprop.backends.smoothing import Smoothed, Smoothing
from gpuprop.basics.arrays import Array
from gpuprop.detector.detector import Detector
from gpuprop.fitting.fit import make_fitter
from gpuprop.fitting.resolution import expected_fit
from gpuprop.formulae.found_row import row_plan
from gpuprop.keywords import RESOLUTION
from gpuprop.simulation.simulator import make_simulator
from gpuprop.transport.navigate import Navigator, set_up_navigation
from gpuprop.transport.propagate import set_up
from gpuprop.validation.selfcheck import cases

USES: dict[str, Callable[[int], cases.Case]] = {
    "one leg": cases.one_leg,
    "layers with noise": cases.layers,
    "navigation": cases.navigation,
    "volume noise": cases.volume_noise,
    "fit": cases.resolution,  # which launches the same, and needs no hits
    "simulation": cases.simulation,
    "fit in volumes": cases.resolution_in_volumes,
    "simulation in volumes": cases.simulation_in_volumes,
}


def kernel_resources(architecture: int, precision: str = "float64") -> Iterator[tuple[str, str, Resources]]:
    """The use, the name and the resources of each kernel."""
    for use, make in USES.items():
        for kernel, source in sources_of(make(2), precision).items():
            yield use, kernel, resources(source, architecture)


def sources_of(case: cases.Case, precision: str) -> dict[str, str]:
    """The source of each kernel that the case launches on a GPU, in order."""
    recorder, options = _Recorder(), case.settings(precision=precision, backend="numpy")
    field = options.pop("field")

    def recorded(navigator: Navigator) -> Navigator:
        return dataclasses.replace(navigator, propagator=dataclasses.replace(navigator.propagator, backend=recorder))

    if not isinstance(case.target, Detector):
        dataclasses.replace(set_up(field, **options), backend=recorder)(case.tracks, case.target)
    elif case.call == "resolution":
        fitter = make_fitter(case.target, field, options, RESOLUTION)
        expected_fit(dataclasses.replace(fitter, navigator=recorded(fitter.navigator)), case.tracks, None)
    elif case.call == "simulate":
        simulator = make_simulator(case.target, field, options)
        dataclasses.replace(simulator, navigator=recorded(simulator.navigator))(case.tracks)
    else:
        recorded(set_up_navigation(case.target, field, **options))(case.tracks)
    return recorder.sources


class _Recorder(NumpyBackend):
    """Runs a call on NumPy, and notes what the cuda backend would compile for it."""

    def __init__(self) -> None:
        super().__init__()
        self.sources: dict[str, str] = {}

    def find(self, search: Search) -> SearchResult:
        variant, has_volumes = search.integration.variant, bool(search.volume_width)
        self.sources["enqueue"] = enqueue_source()
        self.sources["find"] = search_source("cuda", variant, search.plan, search.effects, has_volumes)
        self.sources |= {name: sorting_source(name) for name in ("number", "place")}
        if search.state_width and not has_volumes:
            self.sources["found_rows"] = found_rows_source("cuda", row_plan(search.plan))
        return super().find(search)

    def run(self, batch: Batch) -> dict[str, Array]:
        self.sources["depart"] = stage_source("cuda", "depart", batch.plan)
        self.sources["enqueue"] = enqueue_source()
        self.sources["integrate"] = integration_source("cuda", batch.integration.variant)
        self.sources["arrive"] = stage_source("cuda", "arrive", batch.plan)
        return super().run(batch)

    def smooth(self, smoothing: Smoothing) -> Smoothed:
        self.sources["smooth"] = smoother_source("cuda", smoothing.size, smoothing.has_cones)
        return super().smooth(smoothing)
