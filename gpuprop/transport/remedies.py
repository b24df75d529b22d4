"""Warnings that say how to get what a result's rows lack."""

from gpuprop.basics.arrays import on_device, to_host
from gpuprop.errors import warn
from gpuprop.result import Result
from gpuprop.status import Status
from gpuprop.tracks import common_particle, own_mass_and_charge

SINGULAR = int(Status.singular)
ALONG_Z = 1e-12  # the largest sin(theta) that rounding leaves of a track along z


def warn_of_tracks_along_z(result: Result) -> None:
    status = result.status
    if on_device(status):  # reading it would make every call wait for the card
        return
    if SINGULAR not in status.tobytes() or result.angles != "polar":
        return
    across = abs(result.free_parameters[status == SINGULAR, 3:5])
    if (across.max(axis=1) <= ALONG_Z).any():
        warn(
            "a track along z has no phi, so its rows are singular, with no Jacobian or covariance; "
            "set angles to slopes, for the tracks and for the result"
        )


def warn_of_neutrals_without_momentum(result: Result) -> None:
    if result.parameters.shape[1] < 6 or (result.charge is None and common_particle(result).charge):
        return
    if on_device(result.parameters) or not (unknown := result.parameters[:, 4] == 0).any():
        return
    mass, charge = map(to_host, own_mass_and_charge(result))
    if (unknown & (charge == 0) & (mass > 0)).any():
        warn("a neutral with a mass has a q/p of 0, so it flies at the speed of light; give it 1/p there")
