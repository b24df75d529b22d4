"""Detectors with known misalignments, and simulated hits in them."""

from typing import NamedTuple

import numpy as np

import gpuprop as gp
from tests.fitting.setups import SILICON, X, Y, cylinders, perigees

PARAMETERS = ("u", "v", "w", "ru", "rv", "rw")
PLANES = 150.0 * np.arange(6)  # z of a telescope's planes
PITCH = 1000.0  # mm between telescopes that stand side by side
WIDTH, MOMENTUM = 0.004, 5.0  # mm and GeV
BEAM = {"field": "none", "momentum": MOMENTUM}
FAR_OFF = np.array([0.5] * 3 + [0.01] * 3)  # mm and rad


class Trial(NamedTuple):
    detector: gp.Detector  # as it was designed
    hits: dict  # from the detector as it was built
    true: np.ndarray  # the corrections, by geometry id
    tracks: gp.Tracks

    def pulls(self, aligned):
        """By geometry id. They are NaN for what was not free."""
        ids, pulls = aligned.geometry_id.astype(int), np.full(self.true.shape, np.nan)
        errors = np.where(aligned.errors > 0, aligned.errors, np.nan)
        pulls[ids] = (aligned.corrections - self.true[ids]) / errors
        return pulls


def misalignments(rng, count, free, fixed, size=FAR_OFF):
    """Each free parameter is off by the whole size, one way or the other."""
    true = size * rng.choice([-1, 1], (count, 6)) * np.isin(PARAMETERS, free.split(","))
    true[fixed] = 0
    return true


def observed(rng, detector, true, tracks, field="none", backend="numpy", **options):
    built = detector.moved(detector.geometry_id, true)
    seed = int(rng.integers(2**31))
    hits = gp.simulate(tracks, built, field=field, tails=False, seed=seed, backend=backend, **options).hits
    return Trial(detector, {name: np.array(hits[name]) for name in ("track", "geometry_id", "l0", "l1")}, true, tracks)


def beam(rng, count, spread=1e-3, copies=1):
    """So many tracks for each copy of a telescope."""
    parameters = np.c_[
        rng.normal(0, [4, 4, spread, spread], (copies * count, 4)), np.full(copies * count, 1 / MOMENTUM)
    ]
    parameters[:, 0] += PITCH * np.arange(copies).repeat(count)
    return gp.Tracks(parameters, gp.Plane((0, 0, -50), X, Y), angles="slopes")


def planes(z=PLANES, copies=1, resolution=WIDTH, **more):
    centers = [(PITCH * copy, 0, each) for copy in range(copies) for each in z]
    bounds = 0.49 * PITCH * np.array([-1, 1, -1, 1])
    return gp.Plane(centers, X, Y, bounds=bounds, resolution=resolution, **SILICON, **more)


def outer_planes(copies=1):
    return [len(PLANES) * copy + end for copy in range(copies) for end in (0, len(PLANES) - 1)]


def telescope(rng, count, free="u,v,rw", spread=1e-3, copies=1, size=FAR_OFF, backend="numpy"):
    """The outer planes are in place. Copies share no track, so one alignment of them all is as many trials."""
    detector = gp.Detector(planes(copies=copies))
    true = misalignments(rng, len(detector), free, outer_planes(copies), size)
    return observed(rng, detector, true, beam(rng, count, spread, copies), backend=backend)


def small_barrel(rng, count, scale, backend="numpy"):
    """Its middle layers are off by 0.1 mm along the axis, and its field is `scale` times 2 T."""
    detector = gp.Detector(cylinders([50, 150, 300, 450, 600], resolution=(0.02, 0.05)))
    true = misalignments(rng, len(detector), "v", [0, -1], 0.1)
    tracks = gp.Tracks(perigees(rng, count, pt=(1, 5)), gp.Line())
    return observed(rng, detector, true, tracks, (0, 0, 2 * scale), backend)


def momenta(trial):
    """Nothing lies ahead of the first hit, so these are the momenta there."""
    return 1 / abs(trial.tracks.parameters[:, 4])
