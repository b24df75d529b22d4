"""Each experiment's conventions, on real files and on small ones that are written here."""

import numpy as np
import pytest

import gpuprop as gp
from gpuprop.errors import InputError
from gpuprop.io.detectors.hits import Hits
from gpuprop.io.tables import root

ak, uproot = pytest.importorskip("awkward"), pytest.importorskip("uproot")
C = 299.792458


def errors(tracks):
    return np.sqrt(np.diagonal(tracks.covariance, axis1=1, axis2=2))


def some_covariance(size):
    root = np.random.default_rng(1).normal(size=(size, size))
    return root @ root.T * 1e-4


def rntuple(path, columns):
    with uproot.recreate(path) as file:
        file.mkrntuple("events", {name: ak.Array(values) for name, values in columns.items()})
    return path


def test_physlite(shared):
    tracks = gp.read_tracks(shared / "data/tracks/PHYSLITE_example.root")
    assert len(tracks) == 1292
    assert tracks.parameters[0, 4] == pytest.approx(-0.152992, rel=1e-5)
    assert tracks.covariance[0, 4, 4] == pytest.approx(2.4297e-5, rel=1e-4)
    assert tracks.covariance[0, 0, 2] / errors(tracks)[0, [0, 2]].prod() == pytest.approx(-0.98510, abs=1e-5)
    np.testing.assert_allclose(tracks.surface.center[0], (-0.5, -0.5, 0))
    assert (tracks.extra["eventNumber"][0], tracks.extra["numberOfPixelHits"][0]) == (7608691, 6)


def test_xaod_as_rntuple_with_ten_six_or_no_correlations(tmp_path):
    full = some_covariance(5)
    sigma = np.sqrt(np.diag(full))
    rho = full / np.outer(sigma, sigma)
    pairs = [(0, 2), (1, 3), (0, 4), (1, 4), (2, 4), (3, 4)]
    ten, six = [rho[i, j] for i in range(5) for j in range(i)], [rho[pair] for pair in pairs]
    own = {"d0": 0.1, "z0": 2.0, "phi": 0.3, "theta": 1.0, "qOverP": 5e-4, "vz": -7.0}
    own["definingParametersCovMatrixDiag"] = list(sigma**2)
    columns = {f"GSFAuxDyn:{name}": [[value, value], [], [value]] for name, value in own.items()}
    columns["GSFAuxDyn:definingParametersCovMatrixOffDiag"] = [[ten, six], [], [[]]]
    columns |= {"EventInfoAuxDyn:beamPosX": [1.0, 2.0, 3.0], "EventInfoAuxDyn:beamPosY": [4.0, 5.0, 6.0]}
    tracks = gp.read_tracks(rntuple(tmp_path / "a.root", columns))
    np.testing.assert_allclose(tracks.parameters[2], (0.1, 2, 0.3, 1, 0.5))
    np.testing.assert_allclose(tracks.surface.center, [(1, 4, -7), (1, 4, -7), (3, 6, -7)])
    kept = np.eye(5)
    for i, j in pairs:
        kept[i, j] = kept[j, i] = 1
    full = full * np.outer(*[(1, 1, 1, 1, 1e3)] * 2)
    np.testing.assert_allclose(tracks.covariance, [full, full * kept, full * np.eye(5)])


def test_cms_scouting(shared):
    path = shared / "data/tracks/scouting_nano.root"
    tracks = gp.read_tracks(path, collection="ScoutingMuon")
    assert len(tracks) == 12
    np.testing.assert_allclose(tracks.surface.center[0], (1.0486, -0.1245, 5.8545), atol=1e-4)
    assert errors(tracks)[0, 0] == pytest.approx(0.11505, rel=1e-4)
    # The file's own dz and its error are not read, so they check the axes.
    result = gp.propagate(tracks, gp.Line(tracks.surface.center), field="3.8T", backend="numpy")
    np.testing.assert_allclose(errors(result)[:, 1], 10 * tracks.extra["ScoutingMuon_trk_dzError"], rtol=5e-3)
    # A track that is tilted towards +z about its hits starts at a lower z.
    assert (tracks.covariance[:, 1, 3] > 0).all()


def test_cms_without_a_point(tmp_path):
    (tmp_path / "a.csv").write_text(f"tk_qoverp,tk_lambda,tk_phi,tk_dxy,tk_dsz\n0.5,{np.pi / 3},0,0.1,2\n")
    tracks = gp.read_tracks(tmp_path / "a.csv")
    np.testing.assert_allclose(tracks.surface.center[0], (0, 1, 40))
    np.testing.assert_allclose(tracks.parameters[0], (0, 0, 0, np.pi / 6, 0.5))


def test_edm4eic(shared, caplog, recwarn):
    tracks = gp.read_tracks(shared / "data/tracks/reco.edm4eic.root", time=True)
    assert len(tracks) == 4
    np.testing.assert_allclose(tracks.parameters[0, [0, 4, 5]], (0.160185, 1.028124, 10), rtol=1e-5)
    assert tracks.covariance is None
    assert "unfilled" in said(caplog, recwarn)


def test_edm4eic_times_near_zero_are_lengths_too(shared):
    path, name = shared / "data/tracks/reco.edm4eic.root", "CentralCKFTruthSeededTrackParameters"
    with pytest.warns(UserWarning, match="read as mm|unfilled"):
        assert gp.read_tracks(path, collection=name, time=True).parameters[0, 5] == pytest.approx(-12.210301 / C)


def edm4eic(name, **members):
    own = {"loc.a": 0.1, "loc.b": 2.0, "theta": 1.0, "phi": 0.3, "qOverP": 0.5} | members
    return {f"{name}.{key}": [value] for key, value in own.items()}


@pytest.mark.parametrize("time", [0.2, 10, 3000])
def test_the_unit_of_an_edm4eic_time_does_not_follow_from_its_size(time, recwarn):
    fitted = edm4eic("CentralCKFTruthSeededTrackParameters", time=time * C)
    assert gp.read_tracks(fitted, time=True, units={"time": "ns"}).parameters[0, 5] == pytest.approx(time * C)
    assert not any("unit" in str(warning.message) for warning in recwarn)
    assert gp.read_tracks(fitted, time=True).parameters[0, 5] == pytest.approx(time)
    assert gp.read_tracks(edm4eic("Seeds", time=time), time=True).parameters[0, 5] == pytest.approx(time)
    assert sum("does not give the unit" in str(warning.message) for warning in recwarn) == 2


def test_edm4eic_in_its_old_layout():
    errors_of = {"locError.xx": 1.0, "locError.yy": 4.0, "momentumError.xx": 9.0, "momentumError.yy": 16.0}
    table = edm4eic("Fits", time=2 * C, timeError=0.1 * C, **errors_of, **{"momentumError.zz": 25.0})
    with pytest.warns(UserWarning, match="no correlations of position and momentum|read as mm") as caught:
        tracks = gp.read_tracks(table, time=True)
    assert len(caught) == 2
    np.testing.assert_allclose([tracks.parameters[0, 5], *errors(tracks)[0]], [2, 1, 2, 4, 3, 5, 0.1])
    with pytest.warns(UserWarning, match="no correlations"):
        assert errors(gp.read_tracks(table, time=True, units={"time": "ns"}))[0, 5] == pytest.approx(0.1 * C)


def test_only_what_is_needed_of_an_rntuple_is_searched(tmp_path, monkeypatch):
    columns = {f"GSFAuxDyn:{name}": [[1e-3]] for name in ("d0", "z0", "phi", "theta", "qOverP", "vx", "vy", "vz")}
    columns["JetsAuxDyn:links"] = [[{"key": 1, "parts": [{"index": 2, "weights": [0.5]}]}]]
    with uproot.recreate(tmp_path / "a.root") as file:
        for name in ("EventData", "MetaData"):
            file.mkrntuple(name, {name: ak.Array(values) for name, values in columns.items()})
    with uproot.open(tmp_path / "a.root") as file:
        assert sorted(root._field_paths(file["EventData"])) == sorted(file["EventData"].keys())
    opened, leaves = [], root.RootTable._leaves
    monkeypatch.setattr(root.RootTable, "_leaves", lambda _, tree: opened.append(tree) or leaves(tree))
    assert gp.read_tracks(tmp_path / "a.root").parameters[0, 4] == pytest.approx(1)
    assert len(opened) == 1


def said(caplog, recwarn):
    return caplog.text + " ".join(str(warning.message) for warning in recwarn)


def test_edm4eic_as_rntuple_with_a_covariance(tmp_path):
    full = some_covariance(6)
    track = {"loc": {"a": 0.1, "b": 2.0}, "theta": 1.0, "phi": 0.3, "qOverP": 0.5, "time": 4.0, "pdg": 0}
    track["covariance"] = {"covariance": list(full[np.tril_indices(6)])}
    with pytest.warns(UserWarning, match="does not give the unit .* read as ns"):
        tracks = gp.read_tracks(rntuple(tmp_path / "a.root", {"Fits": [[], [track]]}), time=True)
    np.testing.assert_allclose(tracks.parameters, [(0.1, 2, 0.3, 1, 0.5, 4)])
    np.testing.assert_allclose(tracks.covariance, [full])


@pytest.mark.parametrize("name", ["inputs/acts_vt.csv", "data/tracks/acts48-particles.csv"])
def test_acts_times_are_lengths(shared, name):
    assert gp.read_tracks(shared / name, time=True).parameters[0, 5] == pytest.approx(1)
    assert gp.read_tracks(shared / name, time=True, units={"time": "ns"}).parameters[0, 5] == pytest.approx(C)


def test_edm4hep_in_the_order_of_acts(shared, caplog, recwarn):
    path = shared / "inputs/edm4hep_by_acts.root"
    tracks = gp.read_tracks(path, bz=2, columns={"acts_covariance": "covMatrix"})
    np.testing.assert_allclose(errors(tracks)[0, [0, 1, 2, 4]], (0.02, 0.05, 0.001, 0.005), rtol=1e-6)
    gp.read_tracks(shared / "data/tracks/p8_ee_WW_ecm240_edm4hep.root", bz=2)
    assert "ACTS" not in said(caplog, recwarn)
    gp.read_tracks(path, bz=2)
    assert "acts_covariance=covMatrix" in said(caplog, recwarn)


class AnyModule:
    def surfaces(self, ids):
        return gp.Line(np.zeros((len(ids), 3)))


def test_hits_join_on_the_five_parts_of_an_id(shared):
    tracks = gp.read_tracks(shared / "data/tracks/acts48-particles.csv")
    detector = gp.read_detector(shared / "data/detectors/generic/detectors.csv.gz")
    targets = Hits(shared / "data/tracks/acts48-hits.csv").targets(tracks, detector)
    result = gp.propagate(tracks, targets, field="2T", backend="numpy")
    truth = np.column_stack([result.extra[f"t{axis}"] for axis in "xyz"])
    assert len(truth) == 124
    np.testing.assert_allclose(result.cartesian()[0][:, :3], truth, atol=5e-4)


def test_hits_of_two_events_do_not_make_one_track(shared, tmp_path):
    with pytest.raises(InputError, match="several events; give the tracks a column event_id"):
        Hits(shared / "inputs/ev_hits.csv").targets(gp.read_tracks(shared / "inputs/ev_parts.csv"), AnyModule())
    header, row = (shared / "inputs/ev_parts.csv").read_text().split()
    (tmp_path / "a.csv").write_text(f"{header},event_id\n{row},1\n")
    targets = Hits(shared / "inputs/ev_hits.csv").targets(gp.read_tracks(tmp_path / "a.csv"), AnyModule())
    assert len(targets.extra["ty"]) >= 3
    assert (targets.extra["ty"] < 0).all()


def test_a_damaged_branch_spoils_only_itself(tmp_path):
    path = tmp_path / "a.root"
    columns = {name: np.ones(500) for name in ("d0", "z0", "phi", "theta", "qop", "chi2", "weight")}
    with uproot.recreate(path) as file:
        file.mktree("tracks", dict.fromkeys(columns, "f8")).extend(columns)
    with uproot.open(path) as file:
        key = file["tracks/chi2"].basket_key(0)
    with path.open("r+b") as file:
        file.seek(key.data_cursor.index)
        file.write(bytes(20))
    with pytest.warns(UserWarning, match="'chi2' is damaged"):
        tracks = gp.read_tracks(path)
    assert (len(tracks), list(tracks.extra)) == (500, ["weight"])
