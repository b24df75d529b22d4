"""Small experiments, and hits in them with random scattering and smearing."""

from typing import NamedTuple

import numpy as np

import gpuprop as gp

X, Y, Z = np.eye(3)
SILICON = {"layer": "Si", "thickness": 0.3}
NOISE = {"scattering": "highland", "radiation": True}


class Setup(NamedTuple):
    detector: gp.Detector
    tracks: gp.Tracks
    options: dict  # for the fit, and but for `momentum` for navigation too
    to: gp.Surface


def perigees(rng, count, pt=(0.5, 10), eta=1.0):
    theta = 2 * np.arctan(np.exp(-rng.uniform(-eta, eta, count)))
    qop = rng.choice([-1, 1], count) * np.sin(theta) / np.exp(rng.uniform(*np.log(pt), count))
    return np.c_[rng.normal(0, [0.1, 20], (count, 2)), rng.uniform(-np.pi, np.pi, count), theta, qop]


def beam(rng, count, qop, spread, z=-50.0):
    plane = gp.Plane((0, 0, z), X, Y)
    parameters = np.c_[rng.normal(0, [2, 2, spread, spread], (count, 4)), np.broadcast_to(qop, count)]
    return gp.Tracks(parameters, plane, angles="slopes"), plane


def cylinders(radii, half_length=1500, **keywords):
    bounds = (-np.inf, np.inf, -half_length, half_length)
    return gp.Cylinder((0, 0, 0), Z, radii, bounds=bounds, **SILICON, **keywords)


def barrel(rng, count, **gun):
    layers = cylinders([35, 70, 120, 180, 260, 360, 500, 650], resolution=(0.02, 0.05))
    detector = gp.Detector([cylinders([25]), layers], sensitive=[False] + [True] * 8)
    return Setup(detector, gp.Tracks(perigees(rng, count, **gun), gp.Line()), {"field": "2T"}, gp.Line())


def soft(rng, count):
    """They turn back inside the outer layers, and some cross each cylinder twice."""
    setup = barrel(rng, count, pt=(0.09, 0.25), eta=0.5)
    return setup._replace(options={"field": "2T", "max_turns": 0.8})


def stereo_strips(rng, count):
    radii = np.repeat([100, 250, 400, 600, 800], 2) + np.tile([0, 3], 5)
    stereo = np.tile([0.04, -0.04], 5)[:, None] * np.ones(2)
    detector = gp.Detector(cylinders(radii, resolution=(0.03, None), stereo=stereo))
    return barrel(rng, count)._replace(detector=detector)


def endcap(rng, count):
    centers = [(0, 0, z) for z in range(300, 1500, 150)]
    discs = gp.Disc(centers, bounds=(5, 900, -np.inf, np.inf), resolution=(0.3, 0.02), **SILICON)
    parameters = perigees(rng, count)
    parameters[:, 3] = rng.uniform(0.1, 0.4, count)
    parameters[:, 4] *= 0.4
    return Setup(gp.Detector(discs), gp.Tracks(parameters, gp.Line()), {"field": "2T"}, gp.Line())


def displaced(rng, count):
    """From decays at r = 150 mm, at wide angles to the radius."""
    phi = rng.uniform(-np.pi, np.pi, count)
    parameters = perigees(rng, count, pt=(0.7, 5))
    parameters[:, 0], parameters[:, 2] = 150 * phi, (phi + rng.uniform(-1, 1, count) + np.pi) % (2 * np.pi) - np.pi
    start = gp.Cylinder((0, 0, 0), Z, 150)
    return barrel(rng, count)._replace(tracks=gp.Tracks(parameters, start), to=start)


def cosmics(rng, count):
    plane = gp.Plane((0, 700, 0), Z, X)
    angles = rng.normal([-np.pi / 2, np.pi / 2], 0.15, (count, 2))
    parameters = np.c_[
        rng.uniform(-200, 200, (count, 2)), angles, rng.choice([-1, 1], count) / rng.uniform(3, 30, count)
    ]
    return barrel(rng, count)._replace(tracks=gp.Tracks(parameters, plane), to=plane)


def telescope(rng, count):
    planes = gp.Plane([(0, 0, z) for z in (0, 150, 300, 450, 600, 750)], X, Y, resolution=(0.004, 0.004), **SILICON)
    device = gp.Plane((0, 0, 375), X, Y, layer="Si", thickness=1.0)
    tracks, plane = beam(rng, count, 0.2, 1e-3)
    detector = gp.Detector([planes, device], [*range(6), 99])
    return Setup(detector, tracks, {"field": "none", "momentum": 5.0, "angles": "slopes"}, plane)


def crossed_strips(rng, count):
    centers = [(30, -20, z + gap) for z in (0, 200, 400, 600) for gap in (0, 2)]
    planes = gp.Plane(centers, [X, Y] * 4, [Y, -X] * 4, resolution=(0.01, None), **SILICON)
    return telescope(rng, count)._replace(detector=gp.Detector(planes))


def spectrometer(rng, count):
    """Stations of stereo strips on both sides of a dipole."""
    axes = [np.linspace(-4000, 4000, 3), np.linspace(-4000, 4000, 3), np.linspace(-100, 9000, 92)]
    b = np.zeros((3, 3, 92, 3))
    b[..., 1] = np.exp(-0.5 * ((axes[2] - 4000) / 900) ** 2)
    centers = [(0, 0, z + gap) for z in (500, 1500, 7000, 8000) for gap in (0, 50, 100, 150)]
    stereo = np.tile([0, 0.087, -0.087, 0], 4)[:, None] * np.ones(2)
    planes = gp.Plane(
        centers, X, Y, bounds=(-3000, 3000, -3000, 3000), resolution=(0.1, None), stereo=stereo, **SILICON
    )
    tracks, plane = beam(rng, count, rng.choice([-1, 1], count) / rng.uniform(3, 50, count), 0.05)
    return Setup(gp.Detector(planes), tracks, {"field": gp.FieldMap(axes, b), "angles": "slopes"}, plane)


def drift_chamber(rng, count):
    """Six superlayers of four layers of wires, axial and stereo in turn."""
    centers, directions = [], []
    for layer in range(24):
        radius, stereo = 200 + 18 * layer + 20 * (layer // 4), [0, 0.06, 0, -0.06][layer // 4 % 4]
        count_around = int(2 * np.pi * radius / 18)
        phi = 2 * np.pi * (np.arange(count_around) + 0.5 * layer) / count_around
        centers.append(radius * np.c_[np.cos(phi), np.sin(phi), 0 * phi])
        directions.append(np.c_[-stereo * np.sin(phi), stereo * np.cos(phi), 1 + 0 * phi])
    wires = gp.Line(np.vstack(centers), np.vstack(directions), bounds=(-9, 9, -1200, 1200), resolution=(0.12, None))
    detector = gp.Detector([cylinders([150]), wires], sensitive=np.arange(1 + wires.count) > 0)
    tracks = gp.Tracks(perigees(rng, count, pt=(0.4, 5)), gp.Line())
    return Setup(detector, tracks, {"field": (0, 0, 1.5)}, gp.Line())


def gaussian(rng, covariance):
    """One draw for each of the covariances, which may be singular."""
    scale = np.sqrt(np.einsum("nii->ni", covariance)) + 1e-300
    values, vectors = np.linalg.eigh(covariance / scale[:, :, None] / scale[:, None, :])
    return scale * np.einsum("nij,nj->ni", vectors, np.sqrt(values.clip(0)) * rng.normal(size=scale.shape))


def observe(setup, rng, backend, **more):
    """The hits, and the rows of all sensitive surfaces with the true parameters, which scatter as their noise says."""
    options = {name: value for name, value in setup.options.items() if name != "momentum"}
    rows = gp.navigate(setup.tracks, setup.detector, backend=backend, **NOISE, **options, **more)
    rows = rows[rows.ok]
    deviation = gaussian(rng, rows.noise)
    for row in np.flatnonzero(np.diff(rows.track) == 0) + 1:
        deviation[row] += rows.jacobian[row] @ deviation[row - 1]
    rows.parameters = rows.parameters + deviation

    surfaces = setup.detector.surfaces(rows.geometry_id)
    widths = np.broadcast_to(np.array(surfaces.resolution, float), (len(rows), 2)).copy()
    first, second = np.broadcast_to(0.0 if surfaces.stereo is None else surfaces.stereo, (len(rows), 2)).T
    l0, l1 = rows.parameters.T[:2]
    widths[:, 1] /= np.where(surfaces.kind == 3, l0, 1.0)
    smear = widths * rng.normal(size=widths.shape)
    hits = {"track": rows.track, "geometry_id": rows.geometry_id}
    hits["l0"] = np.cos(first) * l0 + np.sin(first) * l1 + smear[:, 0]
    hits["l1"] = np.cos(second) * l1 - np.sin(second) * l0 + smear[:, 1]
    return select(hits, np.isfinite(widths).any(axis=1)), rows


def select(hits, rows):
    return {name: column[rows] for name, column in hits.items()}


def pulls(fitted, true):
    difference = fitted.parameters - true
    if getattr(fitted, "angles", "polar") == "polar":
        difference[:, 2] = (difference[:, 2] + np.pi) % (2 * np.pi) - np.pi
    errors = np.sqrt(np.einsum("nii->ni", fitted.covariance))
    return np.divide(difference, errors, out=np.full_like(errors, np.nan), where=errors > 0)


def assert_normal(values):
    """The mean and the width of each column, to 4.5 of their errors. A column of NaN is passed over."""
    for column in np.transpose(values):
        if count := np.isfinite(column).sum():
            assert abs(np.nanmean(column)) < 4.5 / np.sqrt(count)
            assert abs(np.nanstd(column) - 1) < 4.5 / np.sqrt(2 * count)


def assert_chi2(fitted):
    ndf = fitted.ndf.sum()
    assert abs(fitted.chi2.sum() - ndf) < 4.5 * np.sqrt(2 * ndf)
