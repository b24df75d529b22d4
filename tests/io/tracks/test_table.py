import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given, strategies
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from tests.helpers import TESLA, direction_of, spray
from tests.io.styles import save, styles

NAMES = ["d0", "z0", "phi", "theta", "qop"]
TRACKS = spray(12, surface=gp.Line())
CLEAN = "event,d0,z0,phi,theta,qop\n1,0.1,2,0.3,1.4,0.5\n2,0.2,3,0.4,1.5,-0.25\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "tracks.csv").write_text(text)
        return gp.read_tracks(tmp_path / "tracks.csv", **options)

    return read


@given(styles)
def test_any_style(tmp_path, parser, style):
    ids = [*range(11), 2**64 - 1]
    rows = [[i, *row, f"mu{i}"] for i, row in zip(ids, TRACKS.parameters.tolist(), strict=True)]
    found = gp.read_tracks(save(tmp_path / "tracks.txt", ["track_id", *NAMES, "label"], rows, style))
    assert_array_equal(found.parameters, TRACKS.parameters)
    assert found.id.dtype == np.uint64 and found.id.tolist() == ids
    assert found.extra[style["case"]("label")].tolist() == [f"mu{i}" for i in ids]


@given(strategies.integers(0, len(CLEAN)), strategies.text('0.,;e-\n"#x \t', max_size=3), strategies.integers(0, 3))
def test_damage_never_crashes(read, parser, at, junk, dropped):
    with contextlib.suppress(gp.InputError), warnings.catch_warnings(action="ignore", category=gp.GpupropWarning):
        assert read(CLEAN[:at] + junk + CLEAN[at + dropped :]).parameters.shape[1] == 5


@pytest.mark.parametrize("cell", ["", " ", "NA", "nan"])
def test_an_empty_cell_is_one_invalid_track(read, parser, cell):
    result = gp.propagate(read(CLEAN.replace("0.1", cell)), gp.PathLength(1), field="2T", backend="numpy")
    assert_array_equal([result.status, result.extra["event"]], [[gp.Status.invalid_input, 0], [1, 2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("1.5", "1.5x"), "line 3, column 'theta': '1.5x' is not a number"),
        (CLEAN.replace("0.1", "1_0"), "line 2, column 'd0'"),
        (CLEAN + "3,0.1,2\n", "line 4 has 3 cells"),
        (CLEAN.replace("1,0.1,2,", "") + CLEAN[-24:], "line 2 has 3 cells"),
        (CLEAN.replace(".", ","), "cells|header names"),
        (CLEAN.replace(",", ";").replace("0.1", "0,1").replace("1.4", "1.400"), "one decimal mark"),
        (CLEAN + "Total,0.3,5,0.7,2.9,0.25\n", "summary"),
        ("# " + CLEAN.replace("1,0.1,", "") + CLEAN[-24:], "line 2 has 4 cells"),
        (CLEAN.replace("qop", "kappa"), "no column for qop"),
        (CLEAN.replace("event", "PHI"), "mean the same"),
        (CLEAN.replace("event", "phi"), "two columns are named 'phi'"),
        (CLEAN.replace("d0", "l0"), "give `from`"),
        ("d0,z0,phi,theta,qop,var_d0,cov_d0_z0\n0,0,0,1,1,1,0.1\n", "lacks the variance of z0"),
        (CLEAN.partition("\n")[2], "no column for"),
        ("\n\n", "no table"),
        (CLEAN + "1" * 3_000_000, "longer than the limit"),
    ],
    ids=range(16),
)
def test_faults_are_named(read, parser, text, message):
    with pytest.raises(gp.InputError, match=f"tracks.csv: .*({message})"):
        read(text)


def test_what_is_untidy_but_certain(read, parser):
    found = read(f"id;d0;z0;phi;theta;qop\n-;mm;cm;-;-;-\n{2**60 + 1},0;0,5;6.5e-17;1;1;1\n")
    assert found.id.tolist() == [2**60 + 1] and found.parameters[0, :2].tolist() == [0.5, 6.5e-17 * 10]


def test_a_header_alone_is_no_tracks(read):
    assert len(read(CLEAN.partition("\n")[0])) == 0


def test_columns_and_units(read):
    text = (
        "A,z0 [cm],Phi,theta_deg,k,var_d0,sigma_z0,var_phi,var_theta,Vk,t,var_t\n100,2,0.3,90,5e-4,4,3,1,1,1e-12,7,9\n"
    )
    with pytest.warns(gp.GpupropWarning, match="thousand times off.*qop=1/MeV"):
        read(text, columns={"d0": "a", "qop": "k", "var_qop": "Vk"})
    found = read(
        text,
        columns={"d0": "a", "q/p": "k", "var_qop": "Vk"},
        units={"d0": "um", "momentum": "MeV", "t": "ps"},
        time=True,
    )
    assert_allclose(found.parameters, [[0.1, 20, 0.3, np.pi / 2, 0.5, 7e-3]])
    assert_allclose(found.covariance[0], np.diag([4e-6, 900, 1, (np.pi / 180) ** 2, 1e-6, 9e-6]))
    for options, message in (
        ({"columns": {"qpo": "k"}}, "'qop'"),
        ({"columns": {"qop": "kk"}}, "unknown column"),
        ({"units": {"lenght": "m"}}, "'length'"),
    ):
        with pytest.raises(gp.InputError, match=message):
            read(CLEAN, **options)


def test_other_parametrisations(read):
    assert_allclose(
        read("d0,z0,phi,eta,pt,charge\n0,0,1,0.5,2,-1").parameters[0, 3:],
        [2 * np.arctan(np.exp(-0.5)), -0.5 / np.cosh(0.5)],
    )
    by_code = read("x,y,z,px,py,pz,pdg_id\n1,2,3,0,2,0,13\n1,2,3,0,2,0,22\n1,2,3,0,2,0,211\n1,2,3,0,2,0,123456")
    assert_allclose(
        [by_code.parameters[:, 4], by_code.mass], [[-0.5, 0.5, 0.5, np.nan], [0.10566, 0, 0.13957, np.nan]], 1e-4
    )
    assert_array_equal(by_code.charge[:3], [-1, 0, 1])  # a neutral's fifth parameter is 1/p
    assert_array_equal(by_code.surface.center[0], [1, 2, 3])
    assert read(CLEAN, from_="perigee:1,2,3").surface.center.tolist() == [1, 2, 3]


@pytest.mark.parametrize("kind", ["tree", "ntuple", "parquet"])
def test_one_row_an_event(tmp_path, kind):
    awkward, uproot = pytest.importorskip("awkward"), pytest.importorskip("uproot")
    names = ["eLOC0_fit", "eLOC1_fit", "ePHI_fit", "eTHETA_fit", "eQOP_fit"]
    columns = dict(zip(names, TRACKS.parameters.T.copy(), strict=True)) | {f"err_{n}": np.full(12, 0.5) for n in names}
    columns |= {
        "eT_fit": np.full(12, 299.792458),
        "err_eT_fit": np.ones(12),
        "barcode": np.arange(12, dtype=np.uint64) + 2**63,
    }
    columns = {name: awkward.unflatten(column, [5, 0, 7]) for name, column in columns.items()}
    columns |= {"event_nr": np.array([10, 11, 12], np.uint32), "hits": awkward.Array([[1], [2], [3, 4]])}
    if kind == "parquet":
        awkward.to_parquet(awkward.Array(columns), tmp_path / "tracks", extensionarray=False)
    else:
        with uproot.recreate(tmp_path / "tracks") as file:
            (file.mktree if kind == "tree" else file.mkrntuple)("tracksummary", columns)
    found = gp.read_tracks(tmp_path / "tracks")
    assert_array_equal(found.parameters, TRACKS.parameters)
    assert_array_equal(found.covariance[3], 0.25 * np.eye(5))
    assert found.extra["event_nr"].tolist() == [10] * 5 + [12] * 7 and "hits" not in found.extra
    assert found.extra["barcode"].dtype == np.uint64 and int(found.extra["barcode"][11]) == 2**63 + 11
    assert_allclose(gp.read_tracks(tmp_path / "tracks", time=True).parameters[:, 5], 1)
    (tmp_path / "cut").write_bytes((tmp_path / "tracks").read_bytes()[:1500])
    with pytest.raises(gp.InputError, match="truncated or damaged"):
        gp.read_tracks(tmp_path / "cut")


def test_collections(read):
    text = ",".join(f"{prefix}_{name}" for prefix in ("seed", "trk") for name in NAMES) + "\n0,0,0,1,1,0,0,0,2,1\n"
    with pytest.raises(gp.InputError, match="choose among seed, trk"):
        read(text)
    assert read(text, collection="trk").parameters[0, 3] == 2


def test_edm4hep(shared):
    uproot = pytest.importorskip("uproot")
    path = shared / "data/tracks/p8_ee_WW_ecm240_edm4hep.root"
    tracks = gp.read_tracks(path)
    assert len(tracks) == 287
    assert_allclose(np.diag(tracks.covariance[0])[:2], [3.7729e-4, 2.1218e-4], 1e-4)

    def native(x):
        return np.array([x[0], x[2], x[4] * TESLA * 2 / np.sin(x[3]), x[1], 1 / np.tan(x[3])])

    with uproot.open(path) as file:
        stored = {
            key: np.array(file["events"][f"_EFlowTrack_trackStates.{key}"].array()[0][0], float)
            for key in ("D0", "phi", "omega", "Z0", "tanLambda", "covMatrix.values[21]")
        }
    *values, packed = stored.values()
    assert_allclose(native(tracks.parameters[0]), values, 1e-12)
    back = native(tracks.parameters[0][:, None] + 1e-20j * np.eye(5)).imag / 1e-20
    assert_allclose((back @ tracks.covariance[0] @ back.T)[np.tril_indices(5)], packed[:15], 1e-8)


def test_acts_vertexing(shared):
    path = shared / "data/tracks/acts_vertexing_event_mu20_tracks.csv"
    tracks = gp.read_tracks(path, units={"qop": "1/MeV"}, from_="perigee:-0.5,-0.5,0", time=True)
    assert_allclose(1 / tracks.parameters[0, 4], 4.7246, 2e-5)
    first = np.loadtxt(path, delimiter=",", skiprows=1)[0]
    scale = np.array([1, 1, 1, 1, 1e3, 1])
    assert_allclose((tracks.covariance[0] / np.outer(scale, scale))[np.triu_indices(6)], first[6:])


def test_colliderml(shared):
    pytest.importorskip("pyarrow")
    tracks, particles = (
        gp.read_tracks(shared / f"data/tracks/colliderml_ttbar_{n}.parquet") for n in ("tracks", "particles")
    )
    assert (len(tracks), len(particles)) == (423, 4730)
    assert_array_equal(particles.parameters[:, 4] > 0, particles.charge >= 0)  # a neutral has 1/p
    assert (particles.charge == 0).any() and "event_id" in tracks.extra


def test_a_csv_that_acts_wrote(tmp_path):
    acts, examples = pytest.importorskip("acts"), pytest.importorskip("acts.examples")
    from benchmarks.acts_peer import make_propagator

    propagator, options, _contexts = make_propagator(gp.load_field("2T"))
    perigee, level = acts.Surface.createPerigee(acts.Vector3(0, 0, 0)), acts.logging.FATAL
    fitted = []
    for direction, qop in zip(direction_of(TRACKS.parameters), TRACKS.parameters[:, 4], strict=True):
        start = (acts.Vector4(-50, 1, 2, 0), acts.Vector3(*direction), qop, acts.BoundMatrix.Identity())
        start = acts.BoundTrackParameters.createCurvilinear(*start, acts.ParticleHypothesis.muon)
        fitted.append(propagator.propagateToSurface(start, perigee, options))

    class Source(examples.IAlgorithm):
        def __init__(self):
            examples.IAlgorithm.__init__(self, "Source", level)
            self.output = examples.WriteDataHandle(self, examples.ConstTrackContainer, "Tracks")
            self.output.initialize("tracks")

        def execute(self, context):
            container = examples.TrackContainer()
            for state in fitted:
                track = container.makeTrack()
                track.referenceSurface, track.parameters, track.covariance = perigee, state.parameters, state.covariance
            self.output(context, container.makeConst())
            return examples.ProcessCode.SUCCESS

    sequencer = examples.Sequencer(events=1, numThreads=1, logLevel=level, trackFpes=False, outputDir=str(tmp_path))
    sequencer.addAlgorithm(Source())
    where = {"outputDir": str(tmp_path), "outputStem": "tracks", "outputPrecision": 17}
    sequencer.addWriter(examples.CsvTrackParameterWriter(level=level, inputTracks="tracks", **where))
    sequencer.run()
    tracks = gp.read_tracks(*tmp_path.glob("event*"))
    assert_array_equal(tracks.id, np.arange(12))
    assert_array_equal(tracks.parameters, [[state.parameters[i] for i in range(5)] for state in fitted])
    assert_array_equal(tracks.covariance, [[[s.covariance[i, j] for j in range(5)] for i in range(5)] for s in fitted])
