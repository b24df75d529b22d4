"""The choice of parameters, and that the way of solving changes no result."""

import functools

import numpy as np
import pytest

import gpuprop as gp
from gpuprop.alignment import normal_equations
from gpuprop.alignment.aligner import make_aligner
from gpuprop.alignment.choice import free_parameters
from gpuprop.fields.scaling import scaled

IDS = [10, 11, 12, 20, 21]
PLANES = gp.Plane([(0, 0, 100.0 * i) for i in range(5)], (1, 0, 0), (0, 1, 0), resolution=0.01)
DETECTOR = gp.Detector(PLANES, IDS)
OPTIONS = {"momentum": 5, "scattering": "none", "backend": "numpy", "fixed": [10, 21], "free": "u,v,w,rw"}
TRUTH = np.array([[0.3, -0.2, 1.0, 0, 0, 0.2], [0, 0.1, -2.0, 0, 0, -0.1], [-0.4, 0, 0, 0, 0, 0.05]])


@functools.cache
def exact_hits():
    rng = np.random.default_rng(0)
    tracks = gp.Tracks.from_momentum(
        rng.normal(0, [5, 5, 0], (12, 3)) - [0, 0, 9], rng.normal([0, 0, 5], 0.3, (12, 3)), 1
    )
    rows = gp.navigate(tracks, DETECTOR.moved(IDS[1:4], TRUTH), field="none", jacobian=False, backend="numpy")
    table = {"track": rows.track, "geometry_id": rows.geometry_id}
    return gp.read_hits(table | {"l0": rows.parameters[:, 0], "l1": rows.parameters[:, 1]})


@functools.cache
def plainly_aligned():
    return gp.align(exact_hits(), DETECTOR, field="none", **OPTIONS)


def test_large_turns_are_found_exactly_and_leak_into_no_other_parameter():
    aligned = plainly_aligned()
    assert (abs(aligned.corrections[1:4] - TRUTH) <= 0.01 * aligned.errors[1:4]).all()
    assert not aligned.corrections[[0, 4]].any() and aligned.to_table()["err_ru"].tolist() == [0] * 5


def test_chunks_and_the_sparse_solver_change_nothing(monkeypatch):
    monkeypatch.setattr(normal_equations, "MOST_DENSE", 0)
    hits = exact_hits()
    aligned = make_aligner(DETECTOR, "none", OPTIONS)(lambda: [hits[hits.track < 5], hits[hits.track >= 5]])
    np.testing.assert_allclose(aligned.corrections, plainly_aligned().corrections, atol=1e-9)
    np.testing.assert_allclose(aligned.errors, plainly_aligned().errors, rtol=1e-8)


def test_going_on_from_an_alignment_gives_the_total():
    first = plainly_aligned()
    again = make_aligner(DETECTOR, "none", OPTIONS)(lambda: [exact_hits()], (first.geometry_id, first.corrections))
    assert again.iterations == 1
    assert (abs(again.corrections - first.corrections) <= 0.01 * first.errors).all()


@pytest.mark.parametrize(
    ("free", "fixed", "expected"),
    [
        ("u, rw", None, ["u rw"] * 5),
        (["v"], "10,20-21", ["", "v", "v", "", ""]),
        ("u,v 11-12=rw 21=none", [20], ["u v", "rw", "rw", "", ""]),
        ({"default": "w", 12: ("u", "ru")}, 10, ["", "w", "u ru", "w", "w"]),
        ({11: "u"}, [], ["", "u", "", "", ""]),
    ],
)
def test_the_choice_of_parameters(free, fixed, expected):
    names, flags = np.array(["u", "v", "w", "ru", "rv", "rw"]), free_parameters(DETECTOR, free, fixed)
    assert [" ".join(names[row]) for row in flags[:-1].reshape(5, 6)] == expected and not flags[-1]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"free": "u,x"}, "unknown parameter"),
        ({"free": 3}, "names parameters"),
        ({"free": "u 13=v"}, "not in the detector"),
        ({"free": {11: "field"}}, "not a parameter of one surface"),
        ({"fixed": "first"}, "by their ids"),
        ({"fixed": "21-10"}, "backward"),
        ({"fixed": IDS}, "no parameter is free"),
        ({"free": "field"}, "field's scale"),
        ({"momentum": [5, 5]}, "12 tracks"),
        ({"momentum": [5, -5]}, "positive"),
        ({"min_hits": 13}, "13 hits"),
    ],
)
def test_bad_settings(given, words):
    with pytest.raises(gp.InputError, match=words):
        gp.align(exact_hits(), DETECTOR, field="none", **OPTIONS | given)


def test_a_scaled_sum_of_fields():
    field = gp.FieldMap([(0, 500), (-900, 900)], [[(0, 1), (0, 3)]] * 2).placed(offset=(9, 0, 0)) + gp.load_field("1T")
    points = [[0, 0, 100], [0, 0, 2000]]
    np.testing.assert_allclose(scaled(field, 1.005).at(points), 1.005 * field.at(points), rtol=1e-7)


def beam_hits(corrections, field, divergence):
    rng = np.random.default_rng(1)
    momenta = 20 * np.c_[rng.normal(0, divergence, (30, 2)), np.ones(30)]
    tracks = gp.Tracks.from_momentum(rng.normal(0, [20, 20, 0], (30, 3)) - [0, 0, 9], momenta, 1)
    rows = gp.navigate(tracks, DETECTOR.moved(IDS[1:4], corrections), field=field, jacobian=False, backend="numpy")
    return {
        "track": rows.track,
        "geometry_id": rows.geometry_id,
        **dict(zip(("l0", "l1"), rows.parameters.T, strict=False)),
    }


def test_a_shift_beyond_the_sagitta_needs_the_sign_of_the_charge():
    hits, given = beam_hits([0.5, 0, 0, 0, 0, 0], (0, 0.5, 0), 1e-3), OPTIONS | {"momentum": 20, "free": "u"}
    with pytest.warns(gp.GpupropWarning, match="fitted as negative"):
        gp.align(hits, DETECTOR, field=(0, 0.5, 0), **given)
    aligned = gp.align(hits, DETECTOR, field=(0, 0.5, 0), sign=1, **given)
    np.testing.assert_allclose(aligned.corrections[1:4, 0], 0.5, atol=1e-4)


def test_a_narrow_beam_does_not_give_the_sign_of_a_tilt():
    hits = beam_hits([0, 0, 0, -0.05, 0, 0], "none", 5e-3)
    with pytest.raises(gp.InputError, match="sign of ru"):
        gp.align(hits, DETECTOR, field="none", **OPTIONS | {"free": "ru"})
