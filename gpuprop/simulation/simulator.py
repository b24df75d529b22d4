"""The call that simulates tracks: a navigation's search alone, with random effects."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuprop.backends.search import Sampling
from gpuprop.basics.arrays import module_of, to_host
from gpuprop.basics.records import blank, refilled
from gpuprop.detector.detector import Detector
from gpuprop.errors import InputError, warn
from gpuprop.fields.named import FieldLike
from gpuprop.formulae.found_row import RowState
from gpuprop.keywords import SIMULATE
from gpuprop.simulated_result import SimulatedResult
from gpuprop.simulation.numbering import numbers_of
from gpuprop.simulation.smearing import measuring_surfaces, smeared_hits
from gpuprop.surfaces import Surface
from gpuprop.tracks import Tracks, check_tracks, common_particle, remember_particle
from gpuprop.transport.navigate import Navigator, make_navigator
from gpuprop.transport.restart import StartRows
from gpuprop.transport.run import origins_of

NO_RESOLUTION = "no sensitive surface has a resolution, so there are true crossings but no hits; give the detector one"


def make_simulator(detector: Detector, field: FieldLike, given: Mapping[str, Any]) -> "Simulator":
    navigator = make_navigator(SIMULATE, detector, field, given)
    if navigator.propagator.settings.tails and navigator.propagator.settings.layer_loss != "mean":
        raise InputError("with tails, a layer's loss is drawn from its whole distribution; leave out layer_loss")
    return Simulator(navigator)


@dataclasses.dataclass
class Simulator:
    navigator: Navigator

    def __call__(
        self,
        tracks: Tracks,
        start: StartRows | None = None,
        to: Surface | np.ndarray | int | None = None,
        numbers: np.ndarray | None = None,
    ) -> SimulatedResult:
        """`start` and `to` are as for the Navigator. `numbers` stand in for the tracks' ids."""
        check_tracks(tracks)
        navigator, settings, tracks = self.navigator, self.navigator.propagator.settings, tracks[:]
        tracks.covariance, numbers = None, numbers_of(tracks) if numbers is None else numbers
        guidance = navigator.guidance(tracks, start, None, to)
        guidance = guidance._replace(sampling=Sampling(settings.seed, numbers, settings.tails))
        origins = origins_of(tracks, navigator.propagator.particle)
        legs, found = navigator.search(tracks, origins, guidance, with_rows=True)
        arrays = found.arrays or navigator.no_rows(tracks, legs)
        rows = navigator.checked(
            tracks, origins, guidance, legs, navigator.result(tracks, arrays, legs, found, guidance.added)
        )

        if not measuring_surfaces(navigator.detector).any():
            warn(NO_RESOLUTION)
        modules, charged = to_host(found.rows.surface), np.broadcast_to(to_host(origins.charge)[:, 0] != 0, len(tracks))
        hits, has_hit = smeared_hits(rows, modules, navigator.detector, numbers, charged, navigator.propagator)
        truth, xp = object.__new__(SimulatedResult), module_of(rows.status)
        vars(truth).update(vars(rows), hits=hits, has_hit=xp.asarray(has_hit))
        truth.energy_lost = refilled(blank(RowState), found.states.T).energy_lost.copy()
        truth.start = _bare_copy(tracks)
        remember_particle(truth.start, common_particle(truth))
        return truth


def _bare_copy(tracks: Tracks) -> Tracks:
    """Plain tracks, also of a result, with no covariance or extra columns."""
    columns = {name: getattr(tracks, name) for name in ("id", "mass", "charge", "angles", "facing")}
    return Tracks(tracks.parameters.copy(), tracks.surface, **columns)
