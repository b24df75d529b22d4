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
    run([25.0, 1], [at_x(10, layer="Pb", thickness=9000), at_x(20, volume="Pb")])
    with warned():
        run([1, 1e3], [at_x(10), at_x(20, volume="Fe"), at_x(30)])
    with warned():
        run(25.0, at_x(9000), material="Pb")
    with warned():
        run(9.0, at_x(-9000), material="Pb", direction="backward")


@pytest.mark.cuda
def test_tracks_on_the_device_are_judged_there():
    import cupy

    def carry(qop):
        tracks = gp.Tracks(cupy.asarray(from_origin(qop).parameters), at_x(0.0), 1e-6 * np.eye(5))
        gp.propagate(tracks, [at_x(10), at_x(20, volume="Fe")], field="2T", backend="cuda")

    carry([1.0, 0.05])
    with warned():
        carry([1.0, 1e-3])
