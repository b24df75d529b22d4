"""What a detector measures, as its files and the command line give it."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from gpuprop.cli.config import read_config
from gpuprop.detector.detector import checksum_of, parts_of

NAN = np.nan
BARREL = '[[surfaces]]\nkind = "cylinder"\nradius = [30, 70]\nbounds = [-inf, inf, -500, 500]\n'
MODULES = [(8, 2, 1), (8, 2, 300), (8, 4, 1), (13, 2, 1)]  # volume, layer, sensitive


@pytest.fixture(autouse=True)
def fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="detector.toml"):
    Path(name).write_text(text)
    return name


def modules(surface="plane:z=9", shift=8):
    table = '[[surfaces]]\nsurface = "{}"\nbounds = [1, 2, 1, 2]\ngeometry_id = {}\n'
    return saved("".join(table.format(surface, v << 56 | layer << 36 | s << shift) for v, layer, s in MODULES))


def gauss(*widths, kind="Gauss"):
    return {"smearing": [{"index": i, "type": kind, "mean": 0, "stddev": w} for i, w in enumerate(widths) if w]}


def digitisation(*entries):
    header = {"format-version": 0, "value-identifier": "digitization-configuration"}
    return saved(json.dumps({"acts-geometry-hierarchy-map": header, "entries": entries}), "digi.json")


def widths(path, resolution=None):
    return parts_of(gp.read_detector(path, resolution=resolution)).resolution


@pytest.mark.parametrize(
    ("text", "pair"),
    [("0.02", [0.02, 0.02]), ("[0.02, 1]", [0.02, 1]), ('[0.02, "none"]', [0.02, NAN]), ("[nan, 1]", [NAN, 1])],
)
def test_toml_gives_every_copy_its_resolution(text, pair):
    plain = gp.read_detector(saved(BARREL))
    detector = gp.read_detector(saved(f"{BARREL}resolution = {text}\nstereo = 0.04"))
    assert_array_equal(parts_of(detector).resolution, [pair, pair])
    assert_array_equal(parts_of(detector).stereo, np.full((2, 2), 0.04))
    assert checksum_of(detector) == checksum_of(plain) and parts_of(plain).resolution is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("resolution = 0", "positive"),
        ("resolution = true", "one or two widths"),
        ("resolution = [1, 2, 3]", "one or two widths"),
        ("resolution = [0.1]", "one direction alone"),
        ("resolution = 1\nsensitive = false", "not sensitive"),
        ("resolution = 1\nstereo = [0, 1.5708]", "parallel"),
        ("resolution = [1, nan]\nstereo = [0.1, -0.1]", "each of two surfaces"),
        ("stereo = nan", "stereo must be a number"),
        ("stereo = [1, 2, 3]", "copies share it"),
    ],
)
def test_toml_that_measures_wrongly_is_refused(text, cause):
    with pytest.raises(gp.InputError, match=f"number 1: .*{cause}"):
        gp.read_detector(saved(BARREL + text))


def test_a_pair_replaces_the_widths_of_sensitive_surfaces_and_keeps_their_angles():
    path = saved(f"{BARREL}resolution = 5\nstereo = 0.1\n{BARREL}sensitive = false")
    parts = parts_of(gp.read_detector(path, resolution=(0.02, None)))
    assert_array_equal(parts.resolution, [[0.02, NAN]] * 2 + [[NAN, NAN]] * 2)
    assert_array_equal(parts.stereo[:, 0], [0.1, 0.1, 0, 0])


def test_volumes_take_their_own_pairs():
    assert_array_equal(widths(modules(), {8: 0.01, 13: (0.02, None)}), [[0.01, 0.01]] * 3 + [[0.02, NAN]])
    assert_array_equal(widths(modules(), {13: 1}), [[NAN, NAN]] * 3 + [[1, 1]])
    assert_array_equal(widths(modules(), {(8, 13): (1, 2)}), [[1, 2]] * 4)
    with pytest.raises(gp.InputError, match=r"volume 9, but .* 8, 13"):
        widths(modules(), {9: 1})
    with pytest.raises(gp.InputError, match="only the ids of ACTS have volumes"):
        widths(saved(BARREL), {1: 1})


@pytest.mark.parametrize("shift", [8, 0], ids=["today's ids", "ids before 20.1"])
def test_the_most_specific_entry_of_a_digitisation_wins(shift):
    file = digitisation(
        {"volume": 8, "layer": 2, "sensitive": 300, "value": gauss(None, 1)},
        {"value": gauss(4)},
        {"volume": 8, "value": gauss(3, 3.5, kind="GaussClipped")},
        {"volume": 8, "layer": 2, "value": gauss(2, 2.5)},
        {"volume": 99, "value": {"geometric": {"indices": [0]}}},
    )
    assert_array_equal(widths(modules(shift=shift), file), [[2, 2.5], [NAN, 1], [3, 3.5], [4, NAN]])


def test_a_digitisation_warns_of_what_it_leaves_out():
    file = digitisation({"volume": 8, "value": gauss(1, 2, None, None, None, 25)})
    with pytest.warns(gp.GpupropWarning, match=r"time \(1\).*no entry.*\(1\)"):
        assert_array_equal(widths(modules(), file), [[1, 2]] * 3 + [[NAN, NAN]])


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ([{"value": {"geometric": {"indices": [0, 1]}}}], "geometric"),
        ([{"volume": 8, "value": gauss(1, kind="Digital")}], "volume 8: .*'Digital' has no Gaussian"),
        ([{"value": gauss(-1)}], "positive"),
        ([{"value": {"smearing": gauss(1)["smearing"] * 2}}], "index 0 twice"),
        ([{"value": {"smearing": [{"index": 0, "type": "Gauss"}]}}], "stddev"),
        ([{"volume": 8, "value": gauss(1)}] * 2, "two entries"),
        ([{"volumes": 8, "value": gauss(1)}], "volumes"),
        ([{"volume": 9, "value": gauss(1)}], "another detector"),
    ],
)
def test_a_digitisation_without_plain_widths_is_refused(entries, cause):
    with pytest.raises(gp.InputError, match=f"digi.json: .*{cause}"):
        widths(modules(), digitisation(*entries))


def test_radians_on_a_disc_and_swapped_files_are_refused():
    file = digitisation({"value": gauss(1, 1e-4)})
    with pytest.raises(gp.InputError, match="radians"):
        widths(modules("disc:z=9"), file)
    with pytest.raises(gp.InputError, match="has no surfaces"):
        gp.read_detector(file)
    with pytest.raises(gp.InputError, match="no digitisation file"):
        widths(modules(), modules())


def test_a_delphes_card_measures_along_its_own_directions():
    card = """
    1 PIXEL -1 1 0.1 0 0 2 0 1.5708 3e-6 4e-6 1
    1 WIRE -1 1 0.2 0 0 1 0.03 0 1e-4 0 1
    1 DOUBLE -1 1 0.3 0 0 2 0.02 -0.05 1e-5 2e-5 1
    2 DISC 0.1 1 2 0 0 2 0 1.5708 7e-6 9e-5 1
    2 STRIPS 0.1 1 3 0 0 1 0 0 7e-6 0 1
    1 OFF -1 1 0.4 0 0 2 0 1.5708 3e-6 4e-6 0
    """
    parts = parts_of(gp.read_detector(saved(card, "card.txt")))
    expected = [[0.003, 0.004], [0.1, NAN], [0.01, 0.02], [0.09, 0.007], [NAN, 0.007], [NAN, NAN]]
    assert_allclose(parts.resolution, expected)
    assert_array_equal(parts.stereo[[0, 3, 4, 5]], 0)
    assert_allclose(parts.stereo[1:3, 0], [-0.03, -0.02])
    second = parts.stereo[2, 1]
    assert_allclose([-np.sin(second), np.cos(second)], [np.cos(-0.05), -np.sin(-0.05)])


@pytest.mark.parametrize(("columns", "cause"), [("2 0 1.57 1e-5 0", "sigma"), ("2 0.1 0.1 1e-5 1e-5", "one direction")])
def test_a_delphes_layer_that_cannot_measure_still_serves_for_navigation(columns, cause):
    with pytest.warns(gp.GpupropWarning, match=f"line 1: .*{cause}"):
        detector = gp.read_detector(saved(f"1 A -1 1 0.1 0 0 {columns} 1\n", "card.txt"))
    assert detector.sensitive.all() and parts_of(detector).resolution is None


@pytest.mark.parametrize(
    ("flag", "lines"),
    [
        ("0.02,none", ["measure  4 l0 to 0.02 mm\n"]),
        ("0.02", ["4 l0 to 0.02 mm and l1 to 0.02 mm"]),
        ("none", ["measure  4 nothing"]),
        ("8=0.01,0.05", ["3 l0 to 0.01 mm and l1 to 0.05 mm", "1 nothing"]),
        ("8=none;13=none,2", ["1 l1 to 2 mm", "3 nothing"]),
        ("8,13=1,2", ["4 l0 to 1 mm and l1 to 2 mm"]),
        ("digi.json", ["4 l0 to 7 mm\n"]),
    ],
)
def test_info_shows_what_the_flag_says(cli, flag, lines):
    digitisation({"value": gauss(7)})
    out = cli("detector info", modules(), "--resolution", flag).out
    assert all(line in out for line in lines), out


@pytest.mark.parametrize("flag", ["0", "15um,50um", "1,2,3", "x=1", "8=1;8=2", "8=", "missing.json"])
def test_a_bad_flag_is_a_clear_error(cli, flag):
    outcome = cli("detector info", modules(), "--resolution", flag, check=False)
    assert outcome.status == 2 and ("resolution" in outcome.err or flag in outcome.err)


def test_a_config_takes_the_same_forms():
    Path("sub").mkdir()
    for text, value in (
        ('[0.1, "none"]', [0.1, None]),
        ("{ 8 = [1, 2], 13 = 3 }", {8: [1, 2], 13: 3}),
        ('"digi.json"', Path("sub/digi.json")),
    ):
        assert read_config(saved(f"resolution = {text}", "sub/run.toml")) == {"resolution": value}
