"""A user's program, written against the first release. It must keep running as it stands."""

import numpy as np

import gpuprop as gp

PARAMETERS = [[0.1, -2.0, 0.3, 1.2, 0.5], [-0.05, 5.0, -0.4, 1.9, -0.2]]
COVARIANCE = np.diag([1e-2, 4e-2, 1e-6, 1e-6, 1e-5])
BEAM = gp.Tracks(PARAMETERS, gp.Line((0, 0, 0), (0, 0, 1)), covariance=COVARIANCE, id=[17, 18], extra={"event": [3, 4]})
WALL = gp.Plane(center=(400, 0, 0), u=(0, 1, 0), v=(0, 0, 1))
QUANTITIES = (
    "parameters",
    "covariance",
    "jacobian",
    "noise",
    "path_length",
    "free_parameters",
    "status",
    "track",
    "id",
)


def numbers(result):
    return {name: getattr(result, name).tolist() for name in QUANTITIES if getattr(result, name) is not None}


def one_leg(backend, folder):
    return numbers(gp.propagate(BEAM, WALL, field=gp.load_field("odd-approx"), material="CsI", backend=backend))


def there_and_back(backend, folder):
    disc = gp.Disc([(0, 0, 150), (0, 0, -150)])
    there = gp.propagate(BEAM, disc, field="2T", backend=backend)
    return numbers(gp.propagate(there[there.ok], gp.Line((0.5, 0.5, 0)), field=(0, 0, 2), backend=backend))


def from_momenta(backend, folder):
    tracks = gp.Tracks.from_momentum([[1, 2, 3]], [[4.0, 0.5, 1.0]], charge=[-1], id=[5], covariance=COVARIANCE)
    return numbers(gp.propagate(tracks, gp.PathLength(250), field="2T", backend=backend))


def layers_with_noise(backend, folder):
    layers = [gp.Cylinder((0, 0, 0), (0, 0, 1), radius, layer="Si", thickness=0.3) for radius in (70, 260)]
    return numbers(gp.propagate(BEAM, layers, field="2T", scattering="highland", particle="pion", backend=backend))


def sequences(backend, folder):
    targets = gp.Sequences(gp.Cylinder((0, 0, 0), (0, 0, 1), [34, 70, 500]), track=[0, 0, 1], extra={"hit": [9, 8, 7]})
    result = gp.propagate(BEAM, targets, field="2T", backend=backend)
    return numbers(result) | {name: column.tolist() for name, column in result.extra.items()}


def with_time(backend, folder):
    return numbers(gp.propagate(BEAM, WALL, field="2T", time=True, particle=gp.Particle(0.938272), backend=backend))


def files(backend, folder):
    gp.write_tracks(folder / "tracks.h5", BEAM, WALL)
    summary = gp.propagate_file(folder / "tracks.h5", folder / "result.h5", field="2T", backend=backend)
    return numbers(gp.read_tracks(summary.output)) | {
        "counts": [summary.rows, summary.statuses[gp.Status.ok], summary.resumed_rows],
        "target": gp.read_target(folder / "tracks.h5").center.tolist(),
    }


STEPS = (one_leg, there_and_back, from_momenta, layers_with_noise, sequences, with_time, files)
