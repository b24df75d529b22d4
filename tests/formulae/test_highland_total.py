"""With "highland-total", the angle behind some material does not depend on how it is cut into layers and volumes."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from tests.formulae.test_noise import highland
from tests.helpers import assert_same_bits, at_x, from_origin

SILICON_X0, IRON_X0, AIR_X0 = 93.7, 17.57, 303_900.0  # mm, from the PDG
TOTAL = {"field": "none", "scattering": "highland-total"}
# A muon of 5 GeV loses under 0.1% of its momentum in these tests, and the radiation lengths have four digits.
CLOSE = 1e-3


def silicon(count, thickness=1.0):
    return [at_x(10.0 * k, layer="Si", thickness=thickness / count) for k in range(1, count + 1)]


def angles(result):
    """The width of the scattering so far, at each row of one straight track."""
    return np.sqrt(np.cumsum(result.noise[:, 2, 2]))


def test_ten_layers_scatter_as_one(propagate):
    found = angles(propagate(from_origin(0.2), silicon(10), **TOTAL))
    assert_allclose(found, highland(5, np.arange(1, 11) / 10 / SILICON_X0), CLOSE)
    assert_allclose(found[-1], 232.5e-6, CLOSE)


def test_highland_takes_each_layer_alone(propagate):
    found = angles(propagate(from_origin(0.2), silicon(10), field="none", scattering="highland"))
    assert_allclose(found, np.sqrt(np.arange(1, 11)) * highland(5, 0.1 / SILICON_X0), CLOSE)


@pytest.mark.parametrize("target", [at_x(10, layer="Si", thickness=5), [at_x(2, volume="Si"), at_x(5, volume="Fe")]])
def test_one_layer_or_volumes_alone_scatter_as_with_highland(propagate, target):
    run = functools.partial(propagate, from_origin([0.2, -3.0]), target, field="2T")
    assert_allclose(run(scattering="highland-total").noise, run(scattering="highland").noise, 1e-12)


@pytest.mark.parametrize(("direction", "sense"), [("forward", 1), ("backward", -1)])
def test_layers_and_volumes_share_the_depth(propagate, direction, sense):
    targets = [
        at_x(sense * 10, layer="Si", thickness=0.3),
        at_x(sense * 1010, volume="air"),
        at_x(sense * 1020),
        at_x(sense * 1021, volume="Si", layer="Fe", thickness=0.5),
        at_x(sense * 1030, layer="Si", thickness=0.01),
    ]
    depths = [0.3 / SILICON_X0, 1000 / AIR_X0, 0, 1 / SILICON_X0 + 0.5 / IRON_X0, 0.01 / SILICON_X0]
    result = propagate(from_origin(0.2), targets, direction=direction, **TOTAL)
    assert_allclose(angles(result), highland(5, np.cumsum(depths)), CLOSE)


def test_a_slow_track_in_layers_scatters_as_in_a_volume(propagate):
    """It loses a tenth of its momentum. Each of 50 layers takes a mean of its two ends, good to second order."""
    run = functools.partial(propagate, from_origin(2.0, phi=0.5), particle="proton", **TOTAL)
    layers, volume = run(silicon(50, 10.0)), run(at_x(10.0), material="Si")
    assert layers.parameters[-1, 4] > 2.05
    assert_allclose(angles(layers)[-1], angles(volume), 1e-4)


@pytest.mark.parametrize(("direction", "start"), [("forward", 0.0), ("backward", 105.0)])
@pytest.mark.parametrize("material", [None, "air"])
def test_passive_layers_count_in_navigation(backend, direction, start, material):
    detector = gp.Detector(silicon(10), sensitive=np.arange(10) % 3 == 0)
    tracks = from_origin(0.2, surface=at_x(start))
    result = gp.navigate(tracks, detector, direction=direction, material=material, backend=backend, **TOTAL)
    air = np.cumsum(abs(result.path_length)) / AIR_X0 * bool(material)
    assert_allclose(angles(result), highland(5, np.array([0.1, 0.4, 0.7, 1.0]) / SILICON_X0 + air), CLOSE)


def test_a_restart_counts_the_material_from_zero(propagate):
    layers = silicon(10)
    rest = propagate(propagate(from_origin(0.2), layers[:5], **TOTAL)[-1:], layers[5:], **TOTAL)
    assert_allclose(angles(rest), highland(5, np.arange(1, 6) / 10 / SILICON_X0), CLOSE)


def test_each_track_has_its_own_depth(propagate):
    """There are more tracks than a block or a warp holds. Some skip layers, some stop, and some are straight."""
    rng, count = np.random.default_rng(0), 150
    tracks = from_origin(rng.choice([0, 0.2, -1, 50], count))
    layers = [at_x(np.full(count, x), layer=rng.choice(["Si", "none", "Fe"], count), thickness=1) for x in (10, 20, 30)]
    result = propagate(tracks, layers, **TOTAL)
    assert {gp.Status.ok, gp.Status.stopped} == set(result.status) and np.isfinite(result.noise[result.ok]).all()
    for track in range(0, count, 13):
        alone = propagate(tracks[track : track + 1], [layer[track : track + 1] for layer in layers], **TOTAL)
        assert_array_equal(alone.noise, result.noise[result.track == track])


def test_the_commands_and_a_config(cli, tmp_path):
    gp.write_tracks("in.h5", from_origin(0.2))
    targets = " ".join(f"--to plane:x={10 * k},layer=Si,thickness=0.1" for k in range(1, 11))
    cli(f"propagate in.h5 -o legs.h5 --field none --backend numpy --scattering highland-total {targets}")
    assert_same_bits(gp.read_tracks("legs.h5"), gp.propagate(from_origin(0.2), silicon(10), backend="numpy", **TOTAL))

    plane = '[[surfaces]]\nsurface = "plane:x={}"\nlayer = "Si"\nthickness = 0.1\nbounds = [-9, 9, -9, 9]\n'
    (tmp_path / "planes.toml").write_text("".join(plane.format(10 * k) for k in range(1, 11)))
    (tmp_path / "run.toml").write_text('scattering = "highland-total"\ndetector = "planes.toml"\nfield = "none"')
    cli("navigate in.h5 -o hits.h5 --config run.toml --backend numpy")
    hits = gp.read_tracks("hits.h5")
    assert hits.settings["scattering"] == "highland-total"
    assert_allclose(angles(hits)[-1], highland(5, 1 / SILICON_X0), CLOSE)
