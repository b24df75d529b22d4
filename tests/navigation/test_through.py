"""Navigation through given hits, and to a target."""

import functools

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from tests.helpers import ORIGIN, X, Y, Z

BIG = 2**63 + 1  # no float64 tells this id from its neighbours
TARGET_ID = 2**64 - 1
SILICON = {"layer": "Si", "thickness": 0.3}
RADIUS = 1e3 / (0.299792458 * 2)  # mm, of 1 GeV in 2 T


def plane(x, bounds=(-50, 50, -50, 50), **material):
    return gp.Plane((x, 0, 0), Y, Z, bounds=bounds, **material)


def along_x(*slopes, momentum=1.0):
    directions = np.array([[1, slope, 0] for slope in slopes])
    momenta = momentum * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return gp.Tracks.from_momentum(ORIGIN, momenta, 1, covariance=1e-6 * np.eye(5))


def hits(track, geometry_id):
    return {"track": np.array(track), "geometry_id": np.array(geometry_id, np.uint64)}


TELESCOPE = gp.Detector([plane(x, **SILICON) for x in (100, 200, 300)], geometry_id=[BIG, BIG + 1, BIG + 2])
INTERLEAVED = hits([1, 0, 1, 0], [BIG, BIG + 1, BIG + 2, BIG + 2])


@pytest.fixture
def navigate(backend):
    return functools.partial(gp.navigate, backend=backend)


def test_surfaces_without_a_hit_act_as_passive_ones(navigate):
    options = {"field": "2T", "scattering": "highland"}
    every = navigate(along_x(0.0), TELESCOPE, **options)
    last = navigate(along_x(0.0), TELESCOPE, through=hits([0], [BIG + 2]), **options)
    assert last.geometry_id.tolist() == [BIG + 2] and last.ends.status.tolist() == [gp.Status.ok]
    assert_allclose(last.parameters[0], every.parameters[2], atol=1e-9)
    assert_allclose(last.covariance[0], every.covariance[2], rtol=1e-8, atol=1e-20)
    assert_allclose(last.jacobian[0], every.jacobian_from_start()[2], atol=1e-8)


def test_a_far_miss_gets_its_row_and_its_material(navigate):
    rows = navigate(along_x(0.5), TELESCOPE, field="none", through=hits([0], [BIG + 2]))
    assert_allclose([rows.parameters[0, 0], rows.edge_distance[0]], [150, -100])
    assert rows.ok.all() and rows.parameters[0, 4] > 1


def test_interleaved_hits_keep_their_order_and_their_sums(navigate, tmp_path):
    rows = navigate(along_x(0.0, 0.1), TELESCOPE, field="none", through=INTERLEAVED)
    gp.write_tracks(tmp_path / "rows.h5", rows)
    for each in (rows, gp.read_tracks(tmp_path / "rows.h5")):
        assert_array_equal(each.geometry_id, INTERLEAVED["geometry_id"])
        assert_allclose(each.parameters[:, 0], [10, 0, 30, 0], atol=1e-9)
        assert_allclose(each.path_from_start(), [100 * 1.01**0.5, 200, 300 * 1.01**0.5, 300])
        assert_allclose(each[each.track == 0].path_from_start(), [200, 300])
        with pytest.raises(gp.InputError, match="left out"):
            each[2:].path_from_start()


def test_a_target_follows_its_tracks_last_hit(navigate):
    rows = navigate(along_x(0.0, 0.1, 0.0), TELESCOPE, field="none", through=INTERLEAVED, to="plane:x=400")
    assert rows.track.tolist() == [1, 0, 1, 1, 0, 0, 2]
    assert_allclose(rows.surface.center[:, 0], [100, 200, 300, 400, 300, 400, 400])
    assert_allclose(rows.free_parameters[:, 0], rows.surface.center[:, 0])


@pytest.mark.parametrize("form", ["lists", "frame", "arrow", "records", "result", "csv", "parquet", "h5"])
def test_every_form_of_table_keeps_its_ids(form, tmp_path):
    run = functools.partial(gp.navigate, along_x(0.0, 0.1), TELESCOPE, field="none", backend="numpy")
    frame, path = pd.DataFrame(INTERLEAVED).assign(l0=0.5), tmp_path / f"hits.{form}"
    table = {
        "lists": lambda: {name: column.tolist() for name, column in INTERLEAVED.items()},
        "frame": lambda: frame,
        "arrow": lambda: pa.table(INTERLEAVED),
        "records": lambda: frame.to_records(index=False),
        "result": lambda: run(through=frame),
        "csv": lambda: frame.to_csv(path, index=False) or path,
        "parquet": lambda: frame.to_parquet(path) or path,
        "h5": lambda: gp.write_tracks(path, run(through=frame)) or path,
    }[form]()
    rows = run(through=table)
    assert rows.geometry_id.tolist() == INTERLEAVED["geometry_id"].tolist() and rows.track.tolist() == [1, 0, 1, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"through": hits([0], [BIG + 7])}, f"{BIG + 7} is not in"),
        ({"through": hits([3], [BIG])}, "track 3"),
        ({"through": hits([-1], [BIG])}, "track -1"),
        ({"through": hits([0.5], [BIG])}, "not 0.5"),
        ({"through": {"track": [0], "geometry_id": np.array([BIG], float)}}, "written in full"),
        ({"through": {"geometry_id": [BIG]}}, "no column track"),
        ({"through": {"track": [0, 0], "geometry_id": [BIG]}}, "one number for every hit"),
        ({"through": hits([0], [BIG]), "rows": "all"}, "rows"),
        ({"through": hits([0], [BIG]), "max_crossings": 2}, "max_crossings"),
        ({"through": hits([0], [BIG]), "margin": 1}, "margin"),
        ({"through": hits([0], [BIG]), "margin_sigmas": 1}, "margin"),
        ({"to": "geometry_id:7"}, "7 is not in"),
        ({"to": f"geometry_id:{BIG},layer=Si,thickness=1"}, "detector's material"),
        ({"to": ["plane:x=1", "plane:x=2"]}, "one target"),
        ({"to": gp.PathLength([1, 2])}, "2 targets"),
    ],
)
def test_bad_hits_and_targets_are_named(options, message):
    with pytest.raises(gp.InputError, match=message):
        gp.navigate(along_x(0.0), TELESCOPE, field="none", backend="numpy", **options)


def test_no_hits_give_no_rows(navigate):
    rows = navigate(along_x(0.0), TELESCOPE, field="none", through={"track": [], "geometry_id": []})
    assert len(rows) == 0 and rows.ends.status.tolist() == [gp.Status.ok]


def test_overlapping_and_coincident_modules_come_in_the_hits_order(navigate):
    detector = gp.Detector([plane(x, **SILICON) for x in (100, 102, 200, 200, 300)])
    order = [1, 0, 3, 2, 4]
    rows = navigate(along_x(0.1), detector, field="2T", through=hits([0] * 5, order))
    every = navigate(along_x(0.1), detector, field="2T")
    assert rows.ok.all() and rows.geometry_id.tolist() == order and rows.path_length[1] < 0
    assert_allclose(rows.free_parameters[:, :3], every.free_parameters[order, :3], atol=1e-3)
    assert_allclose(rows.parameters[-1, 4], every.parameters[-1, 4], rtol=1e-7)  # each layer takes its energy once


def test_a_looper_meets_one_surface_again_and_again(navigate):
    barrel = gp.Detector([gp.Cylinder(ORIGIN, Z, 200, bounds=(-np.inf, np.inf, -500, 500))])
    rows = navigate(along_x(0.0, momentum=0.1), barrel, field="2T", through=hits([0] * 3, [0] * 3))
    radius = 0.1 * RADIUS
    out, turn = 2 * radius * np.arcsin(100 / radius), 2 * np.pi * radius
    assert_allclose(rows.path_from_start(), [out, turn - out, turn + out], atol=1e-3)


def test_a_looper_that_misses_on_every_turn_gets_the_first(navigate):
    detector = gp.Detector([gp.Line((0, -105, 0), Z, bounds=(-2, 2, -50, 50))])
    rows = navigate(along_x(0.0, momentum=0.028), detector, field="2T", through=hits([0], [0]), path_limit=900)
    radius = 0.028 * RADIUS
    assert_allclose([rows.path_length[0], rows.edge_distance[0]], [np.pi * radius, 2 - (105 - 2 * radius)], atol=1e-3)


def test_a_hit_that_cannot_be_reached_gets_a_status(navigate):
    table = hits([0] * 2, [BIG, BIG + 2])
    rows = navigate(along_x(0.0, momentum=0.1), TELESCOPE, field="2T", through=table, path_limit=800)
    assert rows.geometry_id.tolist() == [BIG, BIG + 2] and rows.ok.tolist() == [True, False]
    assert np.isnan(rows.parameters[1]).all() and rows.ends.status[0] == rows.status[1]


def test_wires_in_gas_and_back(navigate):
    wires = gp.Detector([gp.Line((x, 0, 0), Z, bounds=(-2, 2, -100, 100)) for x in (100, 200, 300)])
    options = {"field": "2T", "material": "argon", "scattering": "highland"}
    rows = navigate(along_x(0.05), wires, through=hits([0] * 3, [0, 1, 2]), **options)
    expected = gp.propagate(along_x(0.05), [wires.surfaces(i) for i in range(3)], backend="numpy", **options)
    assert_allclose(rows.parameters, expected.parameters, atol=1e-4)
    assert_allclose(rows.covariance[:, 0, 0], expected.covariance[:, 0, 0], rtol=1e-3)
    back = navigate(rows[2], wires, through=hits([0] * 3, [2, 1, 0]), direction="backward", **options)
    assert_allclose(back.parameters, rows.parameters[::-1], atol=1e-4)


@pytest.mark.parametrize(
    "target",
    [
        "plane:x=250",
        "plane:x=900",
        "cylinder:r=250,layer=Fe,thickness=2",
        gp.Plane([[150, 0, 0], [350, 0, 0]], Y, Z),
        gp.Point((250, 5, 5)),
        gp.PathLength([250, 50]),
        gp.Line((250, 0, 0), Z),
    ],
    ids=["inside", "outside", "layer", "own", "point", "path", "line"],
)
def test_the_last_row_is_what_propagate_gives(navigate, target, tmp_path):
    tracks, bare = along_x(0.0, 0.1), gp.Detector([plane(x) for x in (100, 200, 300)])
    rows = navigate(tracks, bare, field="2T", to=target)
    gp.write_tracks(tmp_path / "rows.h5", rows)
    expected = gp.propagate(tracks, target, field="2T", backend="numpy")
    for each in (rows, gp.read_tracks(tmp_path / "rows.h5")):
        last = each[np.cumsum(each.ends.crossings) - 1]
        assert last.to_table()["geometry_id"].tolist() == [TARGET_ID] * 2 and not each.ends.status.any()
        assert_allclose(last.parameters, expected.parameters, atol=1e-4)
        assert_allclose(last.covariance, expected.covariance, rtol=1e-4, atol=1e-10)
        assert_allclose(last.cartesian()[0], expected.cartesian()[0], atol=1e-4)


def test_a_target_of_the_detector_keeps_its_id_and_a_failure_its_row(navigate):
    tracks = gp.Tracks.from_momentum(ORIGIN, [[1, 0, 0], [0.07, 0, 0]], 1, covariance=1e-6 * np.eye(5))
    rows = navigate(tracks, TELESCOPE, field="2T", to=f"geometry_id:{BIG + 1}")
    assert rows.geometry_id.tolist() == [BIG, BIG + 1, BIG + 1] and rows.track.tolist() == [0, 0, 1]
    assert rows.status.tolist() == [0, 0, gp.Status.turn_limit] and rows.ends.status.tolist() == [0, rows.status[2]]


def test_a_beam_along_z_in_slopes(navigate):
    detector = gp.Detector([gp.Plane((0, 0, z), X, Y, bounds=(-1, 1, -1, 1)) for z in (100, 200)])
    beam = gp.Tracks([[0, 0, 0, 0, 0.2], [0, 0, 0.02, 0, 0.2]], gp.Plane(ORIGIN, X, Y), np.eye(5), angles="slopes")
    rows = navigate(beam, detector, field="none", through=hits([0, 1], [1, 1]), to="plane:z=500")
    assert rows.ok.all() and rows.facing.tolist() == [1] * 4
    assert_allclose(rows.parameters[:, 0], [0, 0, 4, 10], atol=1e-9)
    assert_allclose(rows.jacobian[:, 0, 2], [200, 300, 200, 300])


def test_the_warnings_know_a_targets_material():
    run = functools.partial(gp.navigate, detector=TELESCOPE, field="none", backend="numpy")
    target = "plane:x=400,layer=Fe,thickness=200"
    with pytest.warns(gp.GpupropWarning, match="a layer of (iron|Fe)"):
        run(along_x(0.0), to=target, scattering="highland")
    with pytest.warns(gp.GpupropWarning, match="radiation is over"):
        run(along_x(0.0, momentum=500), to=target)


@pytest.mark.parametrize("particle", ["muon", "pion"])
def test_simulated_hits_have_unit_pulls(shared, read_detector, particle):
    folder = shared / f"data/fits/{particle}s"
    truth, table = pd.read_csv(folder / "truth.csv.gz"), pd.read_csv(folder / "flat.csv.gz")
    table["track"] = np.searchsorted(truth.track, table.track)
    tracks = gp.Tracks(truth[["d0", "z0", "phi", "theta", "qop"]].to_numpy(), gp.Line(), np.zeros((5, 5)))
    detector = read_detector("generic/material-map.json.gz")
    rows = gp.navigate(tracks, detector, field="2T", particle=particle, scattering="highland", through=table)
    assert_array_equal(rows.geometry_id, table.geometry_id.to_numpy(np.uint64))
    # One pion scattered onto its last module. Unscattered, it turns back 7.6 mm short of that plane.
    assert rows.track[~rows.ok].tolist() == ([101] if particle == "pion" else [])
    variances = table[["var_l0", "var_l1"]].to_numpy() + rows.covariance[:, [0, 1], [0, 1]]
    pulls = (table[["l0", "l1"]].to_numpy() - rows.parameters[:, :2]) / np.sqrt(variances)
    assert_allclose(np.diff(np.nanpercentile(pulls, [15.87, 84.13], axis=0), axis=0) / 2, 1, atol=0.1)


@pytest.mark.parametrize("through", [None, {"track": [0, 0], "geometry_id": [0, 1]}])
def test_a_target_of_the_detector_has_the_state_of_its_plain_row(backend, through):
    """Also where it is the last hit's surface, and where another coincides with it."""
    planes = gp.Plane([(x, 0, 0) for x in (100, 200, 200)], (0, 1, 0), (0, 0, 1), layer="Si", thickness=1)
    arguments = gp.Tracks([0, 0, 0, 1.5, 0.5], gp.Line()), gp.Detector(planes)
    plain = gp.navigate(*arguments, field="2T", backend=backend)
    ended = gp.navigate(*arguments, field="2T", through=through, to="geometry_id:1", backend=backend)
    assert 2 not in ended.geometry_id
    np.testing.assert_allclose(ended.parameters[-1], plain.parameters[1], rtol=1e-9)
    assert ended.x_over_x0.sum() == pytest.approx(plain.x_over_x0[:2].sum())
