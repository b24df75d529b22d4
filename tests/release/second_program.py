"""A user's program, written against what the release d969bef added. It must keep running as it stands.

The steps that would each need a kernel of their own name the numpy backend.
"""

import numpy as np

import gpuprop as gp

PARAMETERS = [[0.1, -2.0, 0.3, 1.2, 0.5], [-0.05, 5.0, 2.0, 0.3, -0.2]]
COVARIANCE = np.diag([1e-2, 4e-2, 1e-6, 1e-6, 1e-5])
BEAM = gp.Tracks(PARAMETERS, gp.Line(), COVARIANCE, id=[17, 18])
WALL = gp.Plane((400, 0, 0), (0, 1, 0), (0, 0, 1))
OF_LEGS = ("parameters", "covariance", "jacobian", "noise", "path_length", "free_parameters", "status", "track", "id")
OF_CROSSINGS = ("geometry_id", "sensitive", "edge_distance", "x_over_x0")
OF_ENDS = ("status", "free_parameters", "path_length", "x_over_x0", "crossings")


def numbers(result):
    columns = {name: getattr(result, name) for name in OF_LEGS + OF_CROSSINGS}
    if result.ends is not None:
        columns |= {f"ends.{name}": result.ends[name] for name in OF_ENDS}
    return {name: column.tolist() for name, column in columns.items() if column is not None}


def tracker():
    silicon, bounds = {"layer": "Si", "thickness": 0.3}, (-np.inf, np.inf, -600, 600)
    pipe = gp.Cylinder((0, 0, 0), (0, 0, 1), 25, bounds=bounds, layer="Be", thickness=0.8)
    barrel = gp.Cylinder((0, 0, 0), (0, 0, 1), [50, 150, 300], bounds=bounds, **silicon)
    endcap = gp.Disc((0, 0, 700), bounds=(30, 300, -np.pi, np.pi), **silicon)
    return gp.Detector([pipe, barrel, endcap], geometry_id=[0, 1, 2, 3, 10], sensitive=[False, True, True, True, True])


def navigation(backend, folder):
    options = {"scattering": "highland", "particle": "pion", "max_crossings": 3}
    return numbers(gp.navigate(BEAM, tracker(), field="2T", backend=backend, **options))


def navigation_of_files(backend, folder):
    gp.write_tracks(folder / "beam.h5", BEAM)
    options = {"field": "2T", "scattering": "highland", "rows": "all", "max_crossings": 4}
    summary = gp.navigate_file(folder / "beam.h5", folder / "hits.h5", detector=tracker(), backend=backend, **options)
    counts = [summary.tracks, summary.rows, summary.failed_tracks, summary.ends[gp.Status.ok]]
    return numbers(gp.read_tracks(summary.output)) | {"counts": counts}


def slopes(backend, folder):
    planes = [gp.Plane((0, 0, z), (1, 0, 0), (0, 1, 0)) for z in (0, 300, 600)]
    tracks = gp.Tracks([[1, -2, 0, 0, 0.2], [0, 3, 0.1, -0.05, -0.5]], planes[0], COVARIANCE, angles="slopes")
    return numbers(gp.propagate(tracks, planes[1:], field=(0, 1, 0), backend="numpy"))


def summed_and_cubic_fields(backend, folder):
    axis = np.linspace(-600, 600, 7)
    x, y, z = np.meshgrid(axis, axis, axis, indexing="ij")
    b = np.stack([1e-6 * x * z, 1e-6 * y * z, 2 - 1e-6 * z * z], axis=-1)
    field = gp.FieldMap([axis] * 3, b, interpolation="cubic").placed(offset=(50, 0, 0)) + gp.load_field((0, 0.1, 0))
    result = gp.propagate(BEAM[:1], WALL, field=field, backend="numpy")
    return numbers(result) | {"field": field.at([[10, 20, 130], [0, 900, 0]]).tolist()}


def radiation(backend, folder):
    muons = gp.Tracks([[0, 0, 0.1, 1.4, 1 / 300]], gp.Line(), COVARIANCE)
    options = {"material": "Fe", "radiation": True, "scattering": "highland"}
    return numbers(gp.propagate(muons, WALL, field="2T", backend="numpy", **options))


def point_and_table(backend, folder):
    result = gp.propagate(BEAM, "point:3,1,2", field="2T", mass=0.493677, backend="numpy")
    table = result.to_table(covariance=True)
    names = ("l0", "l1", "x", "y", "z", "px", "py", "pz", "pt", "eta", "err_l0", "cov_l0_l1")
    return numbers(result) | {name: table[name].tolist() for name in names}


STEPS = (navigation, navigation_of_files, slopes, summed_and_cubic_fields, radiation, point_and_table)
