"""A detector and tracks with everything on, which one kernel serves."""

import functools

import numpy as np

import gpuprop as gp

SETTINGS = {"field": "2T", "material": "air"}
MASSES = [0.1056583755, 0.51099895e-3, 0.13957039]
ALONG_Z = (0, 0, 0), (0, 0, 1)


@functools.cache
def small_tracker():
    """A pipe, two cylinders that measure, one that does not, a stereo strip layer and a disc."""
    bounds, silicon = (-np.inf, np.inf, -300, 300), {"layer": "Si", "thickness": 0.5}
    surfaces = [
        gp.Cylinder(*ALONG_Z, 20, bounds=bounds, layer="Be", thickness=1, resolution=0.1),
        gp.Cylinder(*ALONG_Z, [40, 70], bounds=bounds, resolution=(0.02, 0.05), **silicon),
        gp.Cylinder(*ALONG_Z, 90, bounds=bounds),
        gp.Cylinder(*ALONG_Z, 120, bounds=bounds, resolution=(0.03, None), stereo=0.1, **silicon),
        gp.Disc(
            (0, 0, 310), (1, 0, 0), (0, 1, 0), bounds=(10, 200, -np.inf, np.inf), resolution=(0.2, 0.01), **silicon
        ),
    ]
    return gp.Detector(surfaces, sensitive=[False] + [True] * 5)


def mixed_tracks(count, eta=(-1, 1)):
    """Muons, electrons and pions in turn."""
    rng = np.random.default_rng(1)
    theta, qop = (
        2 * np.arctan(np.exp(-rng.uniform(*eta, count))),
        rng.choice([-1, 1], count) / rng.uniform(0.5, 3, count),
    )
    parameters = np.column_stack([np.zeros((count, 2)), rng.uniform(-3, 3, count), theta, qop])
    return gp.Tracks(parameters, gp.Line(), mass=np.resize(MASSES, count))
