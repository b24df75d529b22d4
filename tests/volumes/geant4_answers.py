"""Our rows in a GDML file beside the segments that Geant4 found in it."""

import json
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import gpuprop as gp


class Agreement(NamedTuple):
    boundaries: int  # that Geant4 confirms
    worst_distance: float  # in mm, of one from our nearest row that leaves the same volume
    extra_rows: int  # ours that Geant4 lacks, on tracks that are confirmed all along
    worst_x_over_x0: float  # relative, of those tracks


def read_case(folder, kind):
    """The detector, the tracks' table and the field. A straight track is given a charge, and no field."""
    tracks = pd.read_csv(folder / f"{kind}-tracks.csv.gz")
    field = json.loads((folder / "about.json").read_text())["field_tesla"] if kind == "charged" else (0, 0, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gp.GpupropWarning)
        return gp.read_detector(next(folder.glob("*.gdml")), sensitive=[]), tracks, field


def as_tracks(table, **more):
    charge = np.where(table.q == 0, 1, table.q)
    return gp.Tracks.from_momentum(
        table[["x", "y", "z"]].values, table[["px", "py", "pz"]].values, charge=charge, **more
    )


def compare(folder, kind, backend, count=None):
    """`count` takes only the stiffest tracks, which need the fewest steps."""
    detector, tracks, field = read_case(folder, kind)
    tracks = tracks.iloc[np.argsort(-np.linalg.norm(tracks[["px", "py", "pz"]], axis=1))[:count]]
    segments = pd.read_csv(folder / f"{kind}-segments.csv.gz", keep_default_na=False)
    options = {"rows": "all", "interactions": False, "max_turns": 1000, "backend": backend}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*overlap")
        result = gp.navigate(as_tracks(tracks), detector, field=field, path_limit=tracks.max_path.max(), **options)
    names = np.array([name.removesuffix("_refl") for name in result.volume], object)
    paths, distances, extra, errors = result.path_from_start(), [], 0, [0.0]
    for i, track in enumerate(tracks.itertuples()):
        theirs = segments[segments.track == track.track]
        own = (result.track == i) & (paths < theirs.length.sum() + 1e-3)
        is_cut = theirs.length.sum() > track.max_path - 1e-3
        faces = theirs[: -1 if is_cut else None]
        apart = np.linalg.norm(faces[["x", "y", "z"]].values[:, None] - result.free_parameters[own, :3], axis=2)
        # Geant4 makes a mirrored copy of a logical volume, with a name of its own.
        apart[faces.logical.str.removesuffix("_refl").to_numpy(object)[:, None] != names[own]] = np.inf
        distances.extend(apart.min(axis=1, initial=np.inf)[(faces.confirmed == 1) & (faces.length > 2e-5)])
        if track.confirmed:
            extra += np.count_nonzero(apart.min(axis=0, initial=np.inf) > 1e-3)
            expected = (faces.length / faces.X0).sum()
            errors.append(abs(result.x_over_x0[own].sum() - expected) / max(expected, 1e-12))
    return Agreement(len(distances), max(distances), extra, max(errors))
