"""ACTS's measurements, with their map and the simulated hits."""

import numpy as np
import pytest

import gpuprop as gp

HEADER = "measurement_id,geometry_id,local_key,local0,local1,phi,theta,time,var_local0,var_local1,var_time\n"
# The particle, surface and index along the track of each simulated hit.
SIMULATED = [(9, 11, 1), (5, 11, 0), (9, 12, 0), (5, 13, 1)]
LINKS = [(0, 0), (1, 1), (2, 2), (3, 3)]


def write_event(folder, number=0, keys="\6\2\4F", simulated=SIMULATED, links=LINKS, surfaces=(11, 11, 12, 13)):
    """Measurement i has l0 = i, l1 = i + 0.5 and a time of 2 ns."""
    rows = [f"{i},{surfaces[i]},{key},{i},{i}.5,0,0,599.584916,1,4,89875.51787\n" for i, key in enumerate(keys)]
    files = {
        "measurements": [HEADER, *rows],
        "measurement-simhit-map": ["measurement_id,hit_id\n", *(f"{a},{b}\n" for a, b in links)],
        "hits": ["particle_id,geometry_id,tt,index\n", *(f"{p << 52},{s},{-p * i},{i}\n" for p, s, i in simulated)],
    }
    for name, lines in files.items():
        (folder / f"event{number:09}-{name}.csv").write_bytes("".join(lines).encode())


@pytest.mark.parametrize("name", ["", "measurements", "measurement-simhit-map", "hits"])
def test_real_files_equal_the_flat_table(shared, name):
    folder = shared / "data/fits/muons"
    hits = gp.read_hits(folder / f"event000000000-{name}.csv.gz" if name else folder)
    flat = np.genfromtxt(folder / "flat.csv.gz", delimiter=",", names=True, dtype="i8,u8,f8,f8,f8,f8")
    assert list(hits.to_table()) == list(flat.dtype.names)
    for column in flat.dtype.names:
        np.testing.assert_array_equal(hits[column], flat[column])


@pytest.mark.parametrize("keys", ["\6\2\4F", ["6", "2", "4", "70"]])
def test_the_key_says_what_is_measured(tmp_path, parser, keys):
    write_event(tmp_path, keys=keys)
    hits = gp.read_hits(tmp_path)
    assert hits.track.tolist() == [0, 0, 1, 1]
    np.testing.assert_array_equal([hits.l0, hits.l1], [[1, 3, np.nan, 0], [np.nan, 3.5, 2.5, 0.5]])
    np.testing.assert_allclose([hits.t, hits.var_t], [[np.nan, 2, np.nan, np.nan], [np.nan, 1, np.nan, np.nan]])


@pytest.mark.parametrize("key", ["\n", "\f", "\x1a", "\x1e", '"', ",", "&", "|"])
def test_a_key_may_be_any_byte(tmp_path, key):
    write_event(tmp_path, keys=key * 4)
    with pytest.warns(gp.GpupropWarning, match="also measure a direction"):
        hits = gp.read_hits(tmp_path)
    assert np.isfinite([hits.l0, hits.l1]).sum(axis=1).tolist() == [4 * bool(ord(key) & bit) for bit in (2, 4)]


def test_events_share_no_track_number(tmp_path):
    write_event(tmp_path, 0)
    write_event(tmp_path, 1, keys="", simulated=[], links=[])
    write_event(tmp_path, 2)
    assert gp.read_hits(tmp_path).track.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    assert len(gp.read_hits(tmp_path / "event000000002-hits.csv")) == 4


def test_a_track_is_its_row_in_the_file_of_particles(tmp_path):
    write_event(tmp_path)
    (tmp_path / "event000000000-particles.csv").write_text(f"particle_id,px\n{1 << 52},1\n{9 << 52},1\n")
    hits = gp.read_hits(tmp_path)
    assert (hits.track.tolist(), hits.geometry_id.tolist()) == ([1, 1, 2, 2], [12, 11, 11, 13])


def test_time_orders_hits_that_have_no_index(tmp_path):
    write_event(tmp_path, simulated=[(9, 11, -1), (5, 11, -2), (9, 12, -2), (5, 13, -1)])
    assert gp.read_hits(tmp_path).geometry_id.tolist() == [13, 11, 11, 12]


def test_merged_clusters_and_noise_are_reported(tmp_path):
    write_event(tmp_path, keys="\6" * 4, simulated=[*SIMULATED, (5, 13, 2)], links=[(0, 0), (0, 1), *LINKS[2:], (3, 4)])
    with pytest.warns(gp.GpupropWarning, match="1 of its 4 .* no particle"), pytest.warns(match="1 of its .* merge"):
        hits = gp.read_hits(tmp_path)
    assert (hits.track.tolist(), hits.l0.tolist()) == ([0, 0, 1, 1], [0, 3, 2, 0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"simulated": SIMULATED[::-1]}, "other surfaces"),
        ({"simulated": SIMULATED[:3]}, "has 3 rows"),
        ({"links": [(7, 0)]}, "measurement 7"),
        ({"keys": ["unknown"] * 4}, "none of ACTS's keys"),
    ],
)
def test_files_that_disagree_are_refused(tmp_path, change, message):
    write_event(tmp_path, **change)
    with pytest.raises(gp.InputError, match=message):
        gp.read_hits(tmp_path)


def test_a_missing_file_is_named(tmp_path):
    write_event(tmp_path)
    (tmp_path / "event000000000-hits.csv").unlink()
    with pytest.raises(gp.InputError, match=r"no event000000000-hits\.csv"):
        gp.read_hits(tmp_path / "event000000000-measurements.csv")
