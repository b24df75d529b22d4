"""Whatever gpuprop writes reads back as the same tracks, or is refused with the reason."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpuprop as gp
from gpuprop.cli import main
from gpuprop.flat_table import SURFACE
from gpuprop.io.tables import arrays, text

RUN = {"field": "0.5T", "backend": "numpy"}
STRAIGHT = {"field": "none", "backend": "numpy"}
FORMATS = ("h5", "csv", "parquet", "root", "dict")
KEPT = Path(__file__).parents[1] / "tables_d969bef"
COUNT = 6
PARTICLES = ("muon", "proton", "alpha", "own", "neutral")
SHAPES = [(shape, "polar") for shape in ("plane", "disc", "cylinder", "line", "path", "point", "list", "detector")]
SHAPES += [(shape, "slopes") for shape in ("plane", "flipped", "disc", "path", "point", "list", "detector")]
# Names that mean something in other people's tables.
NUMBERS = ("d0", "vx", "eta0", "pdg_id", "m", "q", "time", "ref_x", "var_d0", "omega", "track_nr")
TEXT = ["=1+1", "'@a", 'x,"y"\nµ', "", "-", "'tis"]


def random_tracks(random, turn, particle, with_time, with_covariance):
    """They go roughly along the third row of `turn`. The last one is invalid."""
    momenta = (random.normal(size=(COUNT, 3)) * 0.2 + [0.3, 0, 2]) @ turn
    charge = random.choice([-1.0, 1.0], COUNT) * (random.choice([1, 2], COUNT) if particle == "own" else 1)
    charge[:2] *= particle != "neutral"
    root = random.normal(size=(COUNT, 5 + with_time, 5 + with_time)) * 1e-3
    ids = [np.arange(COUNT, dtype=np.uint64) + np.uint64(2**63), np.array([f"00{i}" for i in range(COUNT)])]
    tracks = gp.Tracks.from_momentum(
        random.normal(size=(COUNT, 3)),
        momenta,
        charge,
        time=random.normal(size=COUNT) if with_time else None,
        covariance=root @ root.swapaxes(1, 2) if with_covariance else None,
        mass=random.uniform(0.1, 2, COUNT) if particle in ("own", "neutral") else None,
        id=ids[random.integers(2)],
        extra={name: random.normal(size=COUNT) for name in NUMBERS} | {"note": TEXT, "good": charge > 0},
    )
    if particle in ("muon", "proton", "alpha"):
        tracks.charge = None
    if particle == "own":
        tracks.charge = abs(charge)  # only its size counts
    tracks.parameters[-1, 0] = np.nan
    return tracks


def random_result(seed, shape, angles):
    """The result, and the mass and the size of the charge that each of its tracks was given."""
    random, particle = np.random.default_rng(seed), PARTICLES[seed % len(PARTICLES)]
    u, v, w = turn = Rotation.random(random_state=seed).as_matrix()
    tracks = random_tracks(random, turn, particle, with_time=seed % 2 == 0, with_covariance=seed % 4 != 3)
    shift = random.normal(size=3) * 5
    plane, disc = gp.Plane(100 * w + shift, u, v), gp.Disc(150 * w + shift, v, u)
    cylinder, line = gp.Cylinder(shift, u, 200), gp.Line(120 * w + shift, v)
    several = [plane, disc] if angles == "slopes" else [plane, line, disc, cylinder]
    run = RUN | {"angles": angles} | ({"particle": particle} if particle in ("proton", "alpha") else {})
    if shape == "detector":
        bounded = [gp.Plane(d * w + shift, a, b, bounds=(-99, 99, -99, 99)) for d, a, b in ((50, u, v), (90, v, u))]
        result = gp.navigate(tracks, gp.Detector(bounded), **run)
    else:
        targets = {"plane": plane, "flipped": gp.Plane(100 * w, v, u), "disc": disc, "cylinder": cylinder}
        targets |= {"line": line, "path": gp.PathLength(80), "point": gp.Point(70 * w + shift), "list": several}
        result = gp.propagate(tracks, targets[shape], **run)
    assert result.ok.sum() >= COUNT - 1
    named = {"muon": (0.1056584, 1), "proton": (0.9382721, 1), "alpha": (3.727379, 2)}
    rows = slice(None) if result.track is None else result.track
    return result, named.get(particle) or (tracks.mass[rows], abs(tracks.charge[rows]))


def written(result, kind, folder, flags=("--covariance",)):
    if kind == "dict":
        return result.to_table(covariance=True)
    if kind in ("parquet", "root"):
        pytest.importorskip("pyarrow" if kind == "parquet" else "uproot")
    gp.write_tracks(folder / "a.h5", result, overwrite=True)
    if kind != "h5":
        assert main(["export", str(folder / "a.h5"), "-o", str(folder / f"a.{kind}"), *flags]) == 0
    return folder / f"a.{kind}"


def assert_same(found, expected):
    """Every format keeps all digits."""
    assert found.angles == expected.angles
    for name in ("parameters", "covariance", "facing", "id"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), err_msg=name)
    for mine, theirs in zip(found.cartesian(), expected.cartesian(), strict=True):
        np.testing.assert_array_equal(mine, theirs)
    for name, column in expected.extra.items():
        np.testing.assert_array_equal(found.extra[name], column, err_msg=name)


@pytest.mark.parametrize("seed", range(len(SHAPES)))
def test_a_result_reads_back_from_every_format(tmp_path, seed):
    result, (mass, charge) = random_result(seed, *SHAPES[seed])
    ok = result.ok
    for kind in FORMATS:
        found = gp.read_tracks(written(result, kind, tmp_path), time=True)
        assert_same(found, result)
        onward = gp.propagate(found, gp.PathLength(1), **STRAIGHT).to_table()
        assert (onward["status"] == 0).tolist() == ok.tolist()
        np.testing.assert_allclose(onward["mass"], mass, rtol=1e-6, err_msg=kind)
        np.testing.assert_array_equal(abs(onward["charge"])[ok], np.broadcast_to(charge, len(ok))[ok], err_msg=kind)


@pytest.mark.parametrize("seed", range(len(SHAPES)))
def test_tracks_read_back_from_hdf5(tmp_path, seed):
    like, (mass, charge) = random_result(seed, *SHAPES[seed])
    columns = {"id": like.id, "mass": mass, "charge": charge, "extra": like.extra}
    tracks = gp.Tracks(
        like.parameters, like.surface, like.covariance, angles=like.angles, facing=like.facing, **columns
    )
    gp.write_tracks(tmp_path / "a.h5", tracks)
    found = gp.read_tracks(tmp_path / "a.h5")
    assert_same(found, tracks)
    np.testing.assert_array_equal([found.mass, found.charge], [tracks.mass, tracks.charge])


def test_a_table_reads_back_in_blocks_and_by_the_quick_parser(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    monkeypatch.setattr(arrays, "ROWS", 5)
    monkeypatch.setattr(text, "LARGE", 0)
    for seed, kind in itertools.product((6, 13), ("dict", "csv")):
        result, _ = random_result(seed, *SHAPES[seed])
        result.id = np.array([f"0{row}" for row in range(len(result))])
        (folder := tmp_path / f"{seed}{kind}").mkdir()
        assert_same(gp.read_tracks(written(result, kind, folder), time=True), result)


@pytest.mark.parametrize("kind", FORMATS)
def test_a_result_without_rows_reads_back(tmp_path, kind):
    found = gp.read_tracks(written(random_result(8, "plane", "slopes")[0][:0], kind, tmp_path), time=True)
    assert (found.parameters.shape, found.covariance.shape, found.angles) == ((0, 6), (0, 6, 6), "slopes")


@pytest.mark.parametrize("reverse", [False, True])
def test_columns_may_be_sorted(reverse):
    result, _ = random_result(8, "disc", "slopes")
    table = dict(sorted(result.to_table(covariance=True).items(), reverse=reverse))
    assert_same(gp.read_tracks(table, time=True), result)


@pytest.mark.parametrize("name", ["facing", "surface_kind", "surface_u_x", "tx"])
def test_an_empty_cell_spoils_only_its_track(name):
    result, _ = random_result(8, "disc", "slopes")
    table = result.to_table(covariance=True)
    table[name] = np.where(np.arange(COUNT) == 1, np.nan, table[name])
    onward = gp.propagate(gp.read_tracks(table), gp.PathLength(1), **STRAIGHT)
    assert onward.ok.tolist() == [True, False, True, True, True, False]


def test_slopes_beside_local_positions_are_doubted():
    with pytest.warns(UserWarning, match="may be a slope in a plane's own frame"):
        gp.read_tracks({name: [1.0] for name in ("L0", "L1", "TX", "TY", "QOP", "X", "Y", "Z")})


@pytest.mark.parametrize("spell", [str.upper, lambda name: name.replace("_", " ").title()])
def test_columns_may_be_spelled_another_way(spell):
    result, _ = random_result(8, "disc", "slopes")
    table = {name if name in result.extra else spell(name): c for name, c in result.to_table(covariance=True).items()}
    assert_same(gp.read_tracks(table, time=True), result)


def test_a_job_goes_on_from_a_table_as_from_memory(tmp_path):
    result, _ = random_result(16, "flipped", "slopes")
    gp.propagate_file(written(result, "csv", tmp_path), tmp_path / "b.csv", to=gp.PathLength(50), time=True, **RUN)
    expected = gp.propagate(result, gp.PathLength(50), particle="proton", **RUN)
    assert_same(gp.read_tracks(tmp_path / "b.csv", time=True), expected)


@pytest.mark.parametrize("seed", [2, 4, 8])
def test_a_table_of_free_parameters_gives_the_states(tmp_path, seed):
    start, _ = random_result(seed, "plane", "slopes")
    gp.write_tracks(tmp_path / "a.h5", start)
    run = RUN | {"to": gp.PathLength(9), **({"particle": "alpha"} if seed == 2 else {})}
    gp.propagate_file(tmp_path / "a.h5", tmp_path / "b.h5", **run)
    gp.propagate_file(tmp_path / "a.h5", tmp_path / "b.csv", datasets="free_parameters", **run)
    expected, found = gp.read_tracks(tmp_path / "b.h5"), gp.read_tracks(tmp_path / "b.csv")
    np.testing.assert_allclose(found.cartesian()[0], expected.cartesian()[0], atol=1e-12)
    np.testing.assert_allclose(found.parameters[:, 4], expected.parameters[:, 4], atol=1e-12)
    np.testing.assert_array_equal(found.mass, expected.to_table()["mass"])


def test_what_a_table_lacks_is_said(tmp_path):
    result, _ = random_result(5, "detector", "polar")
    with pytest.warns(UserWarning, match="errors but no correlations"):
        found = gp.read_tracks(result.to_table())
    np.testing.assert_allclose(found.covariance, result.covariance * np.eye(5), rtol=1e-14)
    with pytest.raises(gp.InputError, match="no column for"):
        gp.read_tracks(written(result, "csv", tmp_path, ["--ends"]))
    with pytest.raises(gp.InputError, match="does not say what surface"):
        gp.read_tracks(without_surfaces(result))
    with pytest.warns(UserWarning, match="given by `from`, but x to pz disagree"):
        gp.read_tracks(result.to_table(covariance=True), from_="plane:z=0")
    result.extra["t"] = np.ones(len(result))
    with pytest.warns(UserWarning, match="not this result's time"):
        assert gp.read_tracks(result.to_table(covariance=True), time=True).parameters.shape[1] == 5


def without_surfaces(result):
    """The columns of the release d969bef."""
    absent = {*SURFACE, *(name for name in ("mass", "charge") if getattr(result, name) is None)}
    return {name: column for name, column in result.to_table(covariance=True).items() if name not in absent}


def at_1100(tracks):
    return gp.propagate(tracks, "plane:z=1100", **STRAIGHT).parameters[0, :2]


@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize("degrees", [5, 90, 180])
@pytest.mark.parametrize("qop", [-0.5, 0.5])
def test_slopes_on_a_turned_plane(degrees, flip, qop):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    plane = gp.Plane([0, 0, 100], [cos, sin, 0], [-sin * flip, cos * flip, 0])
    start = gp.Tracks([0, 0, 0.2, 0.1, qop], gp.Plane([0, 0, 0], [1, 0, 0], [0, 1, 0]), angles="slopes")
    result = gp.propagate(start, plane, **STRAIGHT)
    sized = without_surfaces(result) | {"charge": [1.0]}
    for table in (result.to_table(), without_surfaces(result), sized):
        found = gp.read_tracks(table)
        np.testing.assert_allclose([*at_1100(found), found.parameters[0, 4]], (220, 110, qop), atol=1e-9)


def test_a_table_without_surfaces_is_not_guessed_at():
    plane, turned = gp.Plane([0, 0, 0], [1, 0, 0], [0, 1, 0]), gp.Plane([0, 0, 9], [0, 1, 0], [-1, 0, 0])
    on_axis = gp.Tracks([0, 0, 0, 0, 1], plane, np.diag([1, 4, 1e-6, 1e-6, 1e-6]), angles="slopes")
    with pytest.warns(UserWarning, match="give `from` to keep it"):
        found = gp.read_tracks(without_surfaces(gp.propagate(on_axis, turned, **STRAIGHT)))
    assert found.covariance is None
    assert gp.read_tracks(gp.propagate(found, "plane:z=20", **STRAIGHT).to_table()).covariance is None
    straight = gp.Tracks([0, 0, 0.2, 0.1, 0], plane, angles="slopes")
    with pytest.raises(gp.InputError, match="q/p = 0"):
        gp.read_tracks(without_surfaces(gp.propagate(straight, turned, **STRAIGHT)))


def test_tables_of_the_release_d969bef():
    """One track from the origin, with slopes of 0.2 and 0.1 and all variances 1e-4, on planes at z = 100."""
    upright = gp.read_tracks(KEPT / "upright.csv")
    np.testing.assert_allclose(upright.parameters, [[20, 10, 0.2, 0.1, 0.5]])
    np.testing.assert_allclose(upright.covariance[0, 0, :3], [1.0001, 0, 0.01], atol=1e-12)

    cos, sin = np.cos(np.radians(5)), np.sin(np.radians(5))
    placed = gp.read_tracks(KEPT / "stereo.csv", from_=gp.Plane([0, 0, 100], [cos, sin, 0], [-sin, cos, 0]))
    np.testing.assert_allclose(placed.cartesian()[1], upright.cartesian()[1], atol=1e-12)
    with pytest.warns(UserWarning, match="give `from` to keep it"):
        np.testing.assert_allclose(at_1100(gp.read_tracks(KEPT / "stereo.csv")), (220, 110))

    pytest.importorskip("pyarrow")
    with pytest.warns(UserWarning, match="give `from` to keep it"):
        proton = gp.read_tracks(KEPT / "flipped_proton.parquet")
    np.testing.assert_allclose([*at_1100(proton), *proton.mass], (220, 110, 0.938272), rtol=1e-6)
