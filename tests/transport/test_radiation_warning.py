import numpy as np
import pytest

import gpuprop as gp
from tests.helpers import MUON, at_x, from_origin


def warned():
    return pytest.warns(gp.GpupropWarning, match="radiation is over 10%")


def run(p, target, *, mass=None, **options):
    return gp.propagate(from_origin(1 / np.array(p), mass=mass), target, field="none", backend="numpy", **options)


def test_a_fast_muon_in_a_volume_warns_once(propagate):
    tracks = from_origin([1e-3, -1e-3, 1.0])
    with warned() as caught:
        unset = propagate(tracks, at_x(10), field="2T", material="Fe")
    assert len(caught) == 1
    assert (
        unset.parameters == propagate(tracks, at_x(10), field="2T", material="Fe", radiation=False).parameters
    ).all()


@pytest.mark.parametrize("material", ["Be", "Fe", "Pb"])
def test_the_warning_starts_at_a_tenth_of_the_loss(material):
    p = np.geomspace(10, 500, 200)
    off, on = (p - 1 / run(p, at_x(1), material=material, radiation=flag).parameters[:, 4] for flag in (False, True))
    notable = off < 0.9 * on
    run(p[~notable][:-1], at_x(1), material=material)
    with warned():
        run(p[notable][1], at_x(1), material=material)


def test_only_a_muon_that_is_fast_within_the_volume_counts():
    run(1e3, at_x(10), material="Fe", particle="pion")
    run(1e3, at_x(10, layer="Fe", thickness=1))
    run(1e3, at_x(0), material="Fe")
    run(np.inf, at_x(10), material="Fe")
    run([1e3, 1.0], at_x(10), material="Fe", mass=[0.938, MUON])
    run([1e3, 1.0], at_x(np.array([10.0, 10]), volume=["none", "Fe"]))
    run([25.0, 1], [at_x(10, layer="Fe", thickness=9000), at_x(20, volume="Pb")])
    with warned():
        run([1, 1e3], [at_x(10), at_x(20, volume="Fe"), at_x(30)])
    with warned():
        run(25.0, at_x(9000), material="Pb")
    with warned():
        run(9.0, at_x(-9000), material="Pb", direction="backward")


def stack(count, thickness, material="Fe"):
    return [at_x(60.0 * k, layer=material, thickness=thickness) for k in range(1, count + 1)]


@pytest.fixture(params=["propagate", "navigate", "passive layers before the row", "passive layers and no row"])
def through(request):
    """Carries muons through a list of layers, by each call."""

    def carry(p, layers, backend="numpy", **options):
        tracks, options = from_origin(1 / np.array(p)), {"field": "none", "backend": backend} | options
        if request.param == "propagate":
            return gp.propagate(tracks, layers, **options)
        sensitive = [request.param == "navigate"] * len(layers) + [request.param != "passive layers and no row"]
        return gp.navigate(tracks, gp.Detector([*layers, at_x(5000)], sensitive=sensitive), **options)

    return carry


def test_a_fast_muon_in_thick_layers_warns_once(through):
    with warned() as caught:
        through([1, 500, -500], stack(20, 50))
    assert [warning.filename for warning in caught] == [__file__]
    for options in ({"radiation": False}, {"radiation": True}, {"particle": "pion"}, {"layer_loss": "most_probable"}):
        through(500, stack(2, 50), **options)
    through([30, np.inf], stack(2, 50))


def test_layers_count_from_a_radiation_length_in_all(through):
    """That is 17.57 mm of iron."""
    through([500, 500], stack(8, 2))
    with warned():
        through(500, stack(9, 2))


def test_each_layer_has_its_own_momentum(through):
    through(30, stack(2, 50))
    with warned():
        through(30, stack(2, 50, "Pb"))


def test_layers_that_a_muon_misses_do_not_count():
    aside = at_x(100, layer="Fe", thickness=50, bounds=(20, 30, -10, 10))
    options = {"field": "none", "backend": "numpy"}
    gp.navigate(from_origin(1 / 500), gp.Detector([aside, *stack(3, 1)]), **options)
    gp.navigate(from_origin(1 / 500), gp.Detector(stack(2, 50)), interactions=False, **options)
    assert not run(500, stack(2, 50), direction="backward").ok.any()


def test_repeated_calls_warn_by_their_own_thickness(propagate):
    for thickness in (1, 2, 3):
        propagate(from_origin(1 / 500), stack(2, thickness), field="none")
    for _ in range(2):
        propagate(from_origin(1 / 20), stack(2, 50), field="none")
        with warned():
            propagate(from_origin(1 / 500), stack(2, 9), field="none")


@pytest.mark.cuda
def test_tracks_on_the_device_are_judged_there():
    import cupy

    def carry(qop):
        tracks = gp.Tracks(cupy.asarray(from_origin(qop).parameters), at_x(0.0), 1e-6 * np.eye(5))
        gp.propagate(tracks, [at_x(10), at_x(20, volume="Fe")], field="2T", backend="cuda")

    carry([1.0, 0.05])
    with warned():
        carry([1.0, 1e-3])


@pytest.mark.cuda
def test_layers_are_judged_for_tracks_on_the_device():
    import cupy

    tracks = gp.Tracks(cupy.asarray(from_origin([1.0, 1e-3]).parameters), at_x(0.0), 1e-6 * np.eye(5))
    for call, layers in ((gp.propagate, stack(2, 50)), (gp.navigate, gp.Detector(stack(2, 50)))):
        with warned():
            call(tracks, layers, field="2T", backend="cuda")
