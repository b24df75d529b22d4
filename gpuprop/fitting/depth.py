"""The material that a reference has crossed before it starts, which counts in Highland's logarithm."""

from typing import NamedTuple

import numpy as np

from gpuprop.backends.batch import Origins
from gpuprop.basics.groups import Groups
from gpuprop.basics.records import blank, refilled
from gpuprop.detector.detector import parts_of
from gpuprop.formulae.fluctuations import NO_DEPTH, add_depth, scattering_rate
from gpuprop.formulae.intersection import TrackEnd
from gpuprop.formulae.kinematics import Kinematics, species_of
from gpuprop.formulae.layer import path_through
from gpuprop.formulae.leg import read_surface
from gpuprop.materials.coefficients import Coefficients
from gpuprop.transport.layers import inverse_radiation_lengths
from gpuprop.transport.navigate import FoundLegs, Navigator

ONE_X0_A_MM = blank(Coefficients)._replace(inverse_radiation_length=1.0)


class EarlierMaterial(NamedTuple):
    """Of each track."""

    x_over_x0: np.ndarray
    qop_ratio: np.ndarray  # q/p ahead of that material, over q/p behind it


def has_depth(navigator: Navigator) -> bool:
    """Whether the scattering in one place depends on the material before."""
    run = navigator.propagator
    has_volumes = bool(run.material or parts_of(navigator.detector).volumes)
    counts = run.settings.scattering == "highland-total" or (has_volumes and run.settings.scattering != "none")
    return counts and run.settings.interactions


def _of_legs(column: np.ndarray, index: np.ndarray) -> np.ndarray:
    """One row of a column may serve all."""
    return column.take(index, axis=0, mode="clip")


def crossed_depth(navigator: Navigator, search: FoundLegs, last_layer: bool) -> np.ndarray:
    """The x / X0 that counts in the logarithm, up to each track's last row, with or without the layer there."""
    legs, groups = search.legs, Groups(np.diff(search.legs.first_leg))
    if navigator.propagator.settings.scattering != "highland-total":
        in_volumes = abs(legs.length[:, 0]) * inverse_radiation_lengths(
            legs, _of_legs(legs.volume, legs.surface_of)[:, 0]
        )
        return np.nan_to_num(groups.sum(in_volumes))
    ends = refilled(blank(TrackEnd), search.found.ends.T)
    if last_layer:
        return np.nan_to_num(ends.x_over_x0)
    surface = read_surface(lambda name: list(_of_legs(getattr(legs, name), legs.surface_of[groups.last]).T))
    thickness, layer = (_of_legs(column, legs.slab_of[groups.last])[:, 0] for column in (legs.thickness, legs.layer))
    in_layer = path_through(np, surface, thickness, ends.state).length * inverse_radiation_lengths(legs, layer)
    return np.fmax(ends.x_over_x0 - np.nan_to_num(in_layer), 0.0)


def with_depth(origins: Origins, x_over_x0: np.ndarray, first_qop: np.ndarray) -> Origins:
    """Tracks that have crossed so much material, which they entered with `first_qop`."""
    qop, species = origins.parameters[:, 4], species_of(np, origins.mass[:, 0], origins.charge[:, 0])
    first, last = (scattering_rate(np, Kinematics(np, each, species), ONE_X0_A_MM) for each in (first_qop, qop))
    kicks = x_over_x0 * np.sqrt(first * last)  # which is exact for a fast track that loses energy evenly
    depth = add_depth(np, NO_DEPTH, first_qop, qop, x_over_x0, kicks, species, ONE_X0_A_MM).depth
    return origins._replace(depth=np.column_stack(depth))
