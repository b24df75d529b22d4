"""The registers, stack and spills of the CUDA kernels that each use launches. It needs NVRTC, and no device."""

import dataclasses
from collections.abc import Callable, Iterator

from gpuprop.backends.batch import Batch
from gpuprop.backends.codegen.source import found_rows_source, integration_source, search_source, stage_source
from gpuprop.backends.cuda.finder import sorting_source
from gpuprop.backends.cuda.kernel import Resources, resources
from gpuprop.backends.cuda.launcher import enqueue_source
from gpuprop.backends.found import SearchResult
from gpuprop.backends.numpy.backend import NumpyBackend
from gpuprop.backends.search import Search
from gpuprop.basics.arrays import Array
from gpuprop.detector.detector import Detector
from gpuprop.formulae.found_row import row_plan
from gpuprop.transport.navigate import set_up_navigation
from gpuprop.transport.propagate import set_up
from gpuprop.validation.selfcheck import cases

USES: dict[str, Callable[[int], cases.Case]] = {
    "one leg": cases.one_leg,
    "layers with noise": cases.layers,
    "navigation": cases.navigation,
    "volume noise": cases.volume_noise,
}


def kernel_resources(architecture: int, precision: str = "float64") -> Iterator[tuple[str, str, Resources]]:
    """The use, the name and the resources of each kernel."""
    for use, make in USES.items():
        for kernel, source in sources_of(make(2), precision).items():
            yield use, kernel, resources(source, architecture)


def sources_of(case: cases.Case, precision: str) -> dict[str, str]:
    """The source of each kernel that the case launches on a GPU, in order."""
    recorder, options = _Recorder(), case.options | {"precision": precision, "backend": "numpy"}
    if isinstance(case.target, Detector):
        navigator = set_up_navigation(case.target, **options)
        propagator = dataclasses.replace(navigator.propagator, backend=recorder)
        dataclasses.replace(navigator, propagator=propagator)(case.tracks)
    else:
        dataclasses.replace(set_up(**options), backend=recorder)(case.tracks, case.target)
    return recorder.sources


class _Recorder(NumpyBackend):
    """Runs a call on NumPy, and notes what the cuda backend would compile for it."""

    def __init__(self) -> None:
        super().__init__()
        self.sources: dict[str, str] = {}

    def find(self, search: Search) -> SearchResult:
        self.sources["find"] = search_source("cuda", search.integration.variant, search.plan)
        self.sources |= {name: sorting_source(name) for name in ("number", "place")}
        if search.state_width:
            self.sources["found_rows"] = found_rows_source("cuda", row_plan(search.plan))
        return super().find(search)

    def run(self, batch: Batch) -> dict[str, Array]:
        self.sources["depart"] = stage_source("cuda", "depart", batch.plan)
        self.sources["enqueue"] = enqueue_source()
        self.sources["integrate"] = integration_source("cuda", batch.integration.variant)
        self.sources["arrive"] = stage_source("cuda", "arrive", batch.plan)
        return super().run(batch)
