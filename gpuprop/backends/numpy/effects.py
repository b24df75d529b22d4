"""The random effects of material on tracks in a search. kernels/simulation/effects.h is its twin."""

import numpy as np

from gpuprop.backends.numpy.intersector import modules_at, taken
from gpuprop.backends.numpy.leg import layer_options
from gpuprop.backends.search import Search
from gpuprop.basics.algebra import Vec
from gpuprop.basics.records import blank, leaves, refilled
from gpuprop.formulae.intersection import StepEnds, TrackOptions
from gpuprop.formulae.kinematics import Species
from gpuprop.formulae.leg import Leg
from gpuprop.formulae.random_numbers import Stream
from gpuprop.formulae.sampled_layer import SampledLayer, sample_layer
from gpuprop.formulae.sampled_step import History, LegScattering, sample_step
from gpuprop.formulae.stages import State
from gpuprop.formulae.wire_memory import check_wire
from gpuprop.materials.coefficients import Coefficients


class RandomEffects:
    """Its arrays have a place for each track."""

    def __init__(self, search: Search, own: TrackOptions) -> None:
        self._search, self._own, self._options = search, own, layer_options(search.integration, False)
        self._history = np.zeros((len(leaves(blank(History))), len(own.start_module)))

    def _of(self, tracks: np.ndarray) -> tuple[History, Stream]:
        history, rules = refilled(blank(History), self._history[:, tracks]), self._search.rules
        own = taken(self._own, tracks)
        return history, Stream(rules.seed_low, rules.seed_high, own.number_low, own.number_high, history.place)

    def _keep(self, tracks: np.ndarray, history: History) -> None:
        for row, value in zip(self._history, leaves(history), strict=True):
            row[tracks] = value

    def repeats_wire(self, tracks: np.ndarray, module: np.ndarray, position: Vec, path: np.ndarray) -> np.ndarray:
        history, surface = self._of(tracks)[0], modules_at(self._search.geometry, module).placement
        is_repeated, wires = check_wire(np, np.True_, module, surface, position, path, history.wires)
        self._keep(tracks, history._replace(wires=wires))
        return np.asarray(is_repeated)

    def cross_layer(self, tracks: np.ndarray, leg: Leg, state: State, species: Species) -> SampledLayer:
        search, (history, stream) = self._search, self._of(tracks)
        variant, material = search.integration.variant, Coefficients(*search.materials[leg.layer.astype(np.intp)].T)
        given = leg, material, state, species, history.depth, stream, self._options, search.hard_losses
        sampled = sample_layer(
            np, leg.layer > 0, *given, model=variant.model, layer=variant.layer, tails=search.effects == "tails"
        )
        self._keep(tracks, history._replace(place=sampled.place, depth=sampled.depth))
        return sampled

    def deflect(
        self,
        tracks: np.ndarray,
        ends: StepEnds,
        rotation: Vec,
        to_surface: np.ndarray,
        species: Species,
        material: np.ndarray,
    ) -> StepEnds:
        search, volume = self._search, Coefficients(*self._search.materials[material.astype(np.intp)].T)
        given = ends, rotation, to_surface, species, volume, *self._of(tracks), self._options, search.hard_losses
        sampled = sample_step(
            np, np.True_, *given, model=search.integration.variant.model, tails=search.effects == "tails"
        )
        self._keep(tracks, sampled.history)
        return sampled.ends

    def end_legs(self, tracks: np.ndarray) -> None:
        self._keep(tracks, self._of(tracks)[0]._replace(leg=blank(LegScattering)))
