#!/usr/bin/env python3
"""Simulates tracks through ten silicon layers, runs `gpuprop navigate` once, and fits them from its output.

It does not import gpuprop: the simulation is its own, and the fit needs only h5py and NumPy.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np

RADII = np.array([34.0, 70, 116, 172, 260, 360, 500, 660, 820, 1020])  # mm
THICKNESS, RESOLUTION = 1.0, 0.02  # mm
BENDING = 2.99792458e-4 * 2.0  # GeV / mm, in 2 T
MUON, ELECTRON, X0 = 0.1056583755, 0.51099895e-3, 93.7
NAMES = ("d0", "z0", "phi", "theta", "q/p")
DETECTOR = f"""[[surfaces]]
kind = "cylinder"
radius = {RADII.tolist()}
bounds = [-inf, inf, -1500, 1500]
layer = "Si"
thickness = {THICKNESS}
"""


def wrapped(angle: np.ndarray) -> np.ndarray:
    return (angle + np.pi) % (2 * np.pi) - np.pi


def silicon_loss(p: np.ndarray) -> np.ndarray:
    """Bethe's mean loss in GeV/mm, for beta gamma from 1.6 to 740."""
    bg, ratio = p / MUON, ELECTRON / MUON
    beta2, x = bg**2 / (1 + bg**2), np.log10(bg)
    largest = 2 * ELECTRON * bg**2 / (1 + 2 * np.hypot(1, bg) * ratio + ratio**2)
    delta = 2 * np.log(10) * x - 4.4355 + 0.1492 * (2.8716 - x) ** 3.2546
    bracket = 0.5 * np.log(2 * ELECTRON * bg**2 * largest / 173e-9**2) - beta2 - delta / 2
    return 0.307075e-4 * 0.49848 * 2.329 / beta2 * bracket


def simulate(rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The true perigee parameters, and the hits as (track, layer, (r phi, z))."""
    d0, z = rng.normal(0, 0.1, count), rng.normal(0, 30, count)
    phi, theta = rng.uniform(-np.pi, np.pi, count), 2 * np.arctan(np.exp(rng.uniform(-1, 1, count)))
    charge, p = rng.choice([-1, 1], count), rng.uniform(1, 10, count) / np.sin(theta)
    truth, point, hits = np.column_stack([d0, z, phi, theta, charge / p]), 1j * d0 * np.exp(1j * phi), []
    for radius in RADII:
        # Along the circle in the transverse plane, with points as complex numbers.
        curvature = -charge * BENDING / (p * np.sin(theta))
        center = point + 1j * np.exp(1j * phi) / curvature
        opening = np.arccos((radius**2 + abs(center) ** 2 - curvature**-2) / (2 * radius * abs(center)))
        hit = radius * np.exp(1j * (np.angle(center) - np.sign(curvature) * opening))
        turn = np.angle((hit - center) / (point - center))
        point, phi, z = hit, phi + turn, z + turn / curvature / np.tan(theta)
        hits.append(np.column_stack([radius * np.angle(hit), z]))

        length = THICKNESS / (np.sin(theta) * np.cos(phi - np.angle(hit)))
        beta = p / np.hypot(p, MUON)
        width = 0.0136 / (beta * p) * np.sqrt(length / X0) * (1 + 0.038 * np.log(length / X0 / beta**2))
        phi, theta = phi + rng.normal(0, width) / np.sin(theta), theta + rng.normal(0, width)
        p = np.sqrt((np.hypot(p, MUON) - length * silicon_loss(p)) ** 2 - MUON**2)
    return truth, np.stack(hits, axis=1) + rng.normal(0, RESOLUTION, (count, len(RADII), 2))


def seed(hits: np.ndarray) -> np.ndarray:
    """A first guess: the helix through the origin, a middle hit and the last."""
    middle, last = (RADII[i] * np.exp(1j * hits[:, i, 0] / RADII[i]) for i in (6, -1))
    curvature = 2 * np.sin(np.angle(last / middle)) / abs(last - middle)
    first_arc, last_arc = (2 * np.arcsin(curvature * RADII[i] / 2) / curvature for i in (0, -1))
    slope = (hits[:, -1, 1] - hits[:, 0, 1]) / (last_arc - first_arc)
    phi, theta = wrapped(np.angle(last) - curvature * last_arc / 2), np.arctan2(1, slope)
    return np.column_stack(
        [0 * phi, hits[:, 0, 1] - slope * first_arc, phi, theta, -curvature * np.sin(theta) / BENDING]
    )


def navigate(seeds: np.ndarray, folder: Path) -> Path:
    with h5py.File(folder / "seeds.h5", "w") as file:
        file.attrs.update(format="gpuprop.tracks", format_version=1)
        file.update({"parameters": seeds, "surface/kind": 1, "surface/center": [0.0, 0, 0], "surface/v": [0.0, 0, 1]})
    (folder / "detector.toml").write_text(DETECTOR)
    files = [str(folder / "seeds.h5"), "-o", str(folder / "legs.h5"), "--detector", str(folder / "detector.toml")]
    settings = ["--field", "2T", "--scattering", "highland", "--no-straggling", "--max-crossings", str(len(RADII))]
    command = ["gpuprop", "navigate", *files, *settings, "--strict", "--overwrite"]
    subprocess.run([sys.executable, "-m", *command], check=True)
    return folder / "legs.h5"


def fit(legs: Path, seeds: np.ndarray, hits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A Kalman filter and smoother for each track's difference from its seed. Gives the perigee state and chi2."""
    with h5py.File(legs) as file:
        # Here every track has a hit on every layer. With real hits, match them to the rows by track and geometry_id.
        if not np.array_equal(file["geometry_id"][:], np.tile(np.arange(len(RADII)), len(seeds))):
            sys.exit("some seed did not cross every layer")
        reference, jacobians, noises = (
            file[name][:].reshape(len(seeds), len(RADII), *file[name].shape[1:]).swapaxes(0, 1)
            for name in ("parameters", "jacobian", "noise")
        )
    state, chi2, steps = np.zeros((len(seeds), 5, 1)), np.zeros(len(seeds)), []
    covariance = np.tile(np.diag([10.0, 10.0, 0.1, 0.1, 0.3]) ** 2, (len(seeds), 1, 1))  # it knows next to nothing
    for radius, hit, expected, jacobian, noise in zip(
        RADII, hits.swapaxes(0, 1), reference, jacobians, noises, strict=True
    ):
        predicted, spread = jacobian @ state, jacobian @ covariance @ jacobian.mT + noise
        steps.append((state, covariance, jacobian, predicted, spread))
        measured = hit - expected[:, :2]
        measured[:, 0] = radius * wrapped(measured[:, 0] / radius)
        residual = measured[..., None] - predicted[:, :2]
        weight = np.linalg.inv(spread[:, :2, :2] + RESOLUTION**2 * np.eye(2))
        gain = spread[:, :, :2] @ weight
        kept = np.eye(5) - gain @ np.eye(2, 5)
        state, covariance = predicted + gain @ residual, kept @ spread @ kept.mT + RESOLUTION**2 * gain @ gain.mT
        chi2 += (residual.mT @ weight @ residual)[:, 0, 0]
    for filtered, filtered_covariance, jacobian, predicted, spread in reversed(steps):
        gain = np.linalg.solve(spread, jacobian @ filtered_covariance).mT
        state = filtered + gain @ (state - predicted)
        covariance = filtered_covariance + gain @ (covariance - spread) @ gain.mT
    return seeds + state[..., 0], covariance, chi2


def plot(pulls: np.ndarray, reduced_chi2: np.ndarray, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((11, 5.5), dpi=100, layout="constrained")
    *panels, last = figure.subplots(2, 3).flat
    x = np.linspace(-4, 4, 200)
    for panel, name, values in zip(panels, NAMES, pulls.T, strict=True):
        panel.hist(values, bins=50, range=(-4, 4), density=True)
        panel.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), "r")
        panel.set_title(f"pull of {name}: mean {values.mean():.3f}, width {values.std():.3f}", fontsize=10)
    last.hist(reduced_chi2, bins=50, range=(0, 3), density=True)
    last.set_title(f"chi2/ndf: mean {reduced_chi2.mean():.3f}", fontsize=10)
    figure.savefig(path)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", "--count", type=int, default=10_000)
    parser.add_argument("-o", "--output", type=Path, default=Path("out/fit"), help="a folder; its files are replaced")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)

    truth, hits = simulate(np.random.default_rng(arguments.seed), arguments.count)
    seeds = seed(hits)
    fitted, covariance, chi2 = fit(navigate(seeds, arguments.output), seeds, hits)
    errors = fitted - truth
    errors[:, 2] = wrapped(errors[:, 2])
    pulls, reduced_chi2 = errors / np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)), chi2 / (2 * len(RADII) - 5)
    for name, values in zip(NAMES, pulls.T, strict=True):
        print(f"pull of {name:6} mean {values.mean():6.3f}  width {values.std():.3f}")
    print(f"chi2/ndf       mean {reduced_chi2.mean():6.3f}")
    try:
        plot(pulls, reduced_chi2, arguments.output / "pulls.png")
        print(f"plot     {arguments.output / 'pulls.png'}")
    except ImportError:
        print('for the plot, run pip install ".[plot]" in the gpuprop checkout')
    return int(not np.all(np.abs(np.append(pulls.std(axis=0), reduced_chi2.mean()) - 1) < 0.03))


if __name__ == "__main__":
    sys.exit(main())
