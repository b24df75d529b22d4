"""gpuprop simulate, and the commands that read its output."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuprop as gp
from gpuprop.io.tracks.truth import parameter_pulls
from tests.conftest import missing

COUNT = 400
# The first layer is thick, so that a state ahead of it differs from one behind it by many errors.
DETECTOR = """
[[surfaces]]
kind = "cylinder"
radius = 50
bounds = [-inf, inf, -2000, 2000]
layer = "Si"
thickness = 10
resolution = [0.01, 0.02]

[[surfaces]]
kind = "cylinder"
radius = [100, 200, 300, 400, 500]
bounds = [-inf, inf, -2000, 2000]
layer = "Si"
thickness = 0.1
resolution = [0.01, 0.02]
"""
RUN = f"--detector barrel.toml --field 2T --backend {'numpy' if missing('cpu') else 'cpu'}"


@pytest.fixture
def simulated(cli):
    Path("barrel.toml").write_text(DETECTOR)
    cli(f"generate gun -n {COUNT} --momentum 1,3 --eta -1,1 -o gun.h5")
    gun = gp.read_tracks("gun.h5")
    gun.id = gun.id[::-1]  # the pulls must go by the index
    gp.write_tracks("gun.h5", gun, overwrite=True)
    return cli(f"simulate gun.h5 -o sim.h5 {RUN} --seed 3 --no-tails --efficiency 0.95")


def test_flags_and_config_give_the_call_in_memory(cli, simulated):
    truth = gp.read_tracks("sim.h5")
    for words in (f"tracks   {COUNT}", f"{6 * COUNT:,} crossings", f"hits     {len(truth.hits):,}", "tracks/s"):
        assert words in simulated.out
    assert f"hits     {len(truth.hits):,}" in cli("inspect sim.h5").out

    Path("run.toml").write_text('tracks = "gun.h5"\nseed = 4\ntails = false\nefficiency = 0.9\nresolution = 0.5\n')
    assert "wide.hits.csv" in cli(f"simulate --config run.toml -o wide.csv {RUN}").out
    detector = gp.read_detector("barrel.toml", resolution=0.5)
    options = {"field": "2T", "seed": 4, "tails": False, "efficiency": 0.9, "backend": truth.backend}
    assert_array_equal(
        gp.read_hits("wide.hits.csv").l0, gp.simulate(gp.read_tracks("gun.h5"), detector, **options).hits.l0
    )
    assert "sim.hits.csv" in cli(f"fit wide.csv -o fit.h5 {RUN}", check=False).err
    assert "seed does not apply" in cli(f"navigate --config run.toml -o rows.h5 {RUN}", check=False).err
    assert "unknown flag" in cli(f"simulate gun.h5 -o more.h5 {RUN} --jacobian", check=False).err
    assert cli(f"simulate gun.h5 -o barrel.toml {RUN} --overwrite", check=False).status == 2

    cli("export sim.h5 --hits -o hits.csv")
    assert Path("hits.csv").read_text().startswith('"track","geometry_id","l0","l1"\n')
    assert_array_equal(gp.read_hits("hits.csv").l1, truth.hits.l1)


@pytest.mark.parametrize("to", ["--to perigee", "", "--to geometry_id:0", "--to geometry_id:3"])
def test_the_pulls_of_a_fit_of_the_output_are_right(cli, simulated, to):
    cli(f"fit sim.h5 -o fit.h5 {RUN} {to}")
    text = cli("inspect fit.h5 --truth sim.h5").out
    assert int(re.search(r"compared with (\d+) of", text)[1]) > 0.98 * COUNT
    medians, widths = np.array(re.findall(r"median (\S+), width (\S+),", text), float).T
    assert len(widths) == 5
    # Four standard errors of a median and of a central 68% range.
    assert_allclose(medians, 0, atol=4 * 1.25 / COUNT**0.5)
    assert_allclose(widths, 1, atol=4 * 0.97 / COUNT**0.5)


def test_a_fit_ahead_of_a_layer_is_compared_behind_it(cli, simulated):
    cli(f"fit sim.h5 -o fit.h5 {RUN}")
    cli("export sim.h5 -o sim.csv")
    fit, truth = gp.read_tracks("fit.h5"), gp.read_tracks("sim.h5")
    first = np.unique(fit.hits.track, return_index=True)[1][fit.ok]
    errors = np.sqrt(np.diagonal(fit.hits.covariance[first], axis1=1, axis2=2))
    expected = (fit.hits.parameters[first] - truth[truth.has_hit].parameters[first]) / errors
    for rows in (truth, gp.read_tracks("sim.csv")):
        assert_allclose(parameter_pulls(fit, rows)[:, 3:], expected[:, 3:])
    assert abs(fit.parameters[fit.ok, 4] - fit.hits.parameters[first, 4]).max() > 1e-3


def test_a_fit_on_a_surface_without_truth_is_refused(cli, simulated):
    cli(f"fit sim.h5 -o fit.h5 {RUN} --to cylinder:r=150")
    assert "fitted on a cylinder" in cli("inspect fit.h5 --truth sim.h5", check=False).err
    assert "leave out --from" in cli("inspect fit.h5 --truth sim.h5 --from cylinder:r=150", check=False).err


def test_a_start_is_the_truth_unless_it_is_ahead_of_a_layer():
    axes, material = ((0, 1, 0), (0, 0, 1)), {"layer": "Si", "thickness": 0.3}
    sensors = [gp.Plane((x, 0, 0), *axes, resolution=0.01, **material) for x in (100, 200, 300)]
    detector = gp.Detector([gp.Plane((0, 0, 0), *axes, **material), *sensors], sensitive=[False, True, True, True])
    beam = gp.Tracks([[0, 0, 0, 0, 0.2]] * 2, gp.Plane((0, 0, 0), *axes), angles="slopes")
    options = {"field": "none", "backend": "numpy"}
    truth = gp.simulate(beam, detector, **options)
    fit = gp.fit(truth.hits, detector, momentum=5, to="geometry_id:0", angles="slopes", **options)
    errors = np.sqrt(np.diagonal(fit.covariance, axis1=1, axis2=2))
    assert_allclose(parameter_pulls(fit, truth)[:, :4], fit.parameters[:, :4] / errors[:, :4])
    truth.settings["start_layer"] = True
    with pytest.raises(gp.InputError, match="start ahead of a layer"):
        parameter_pulls(fit, truth)
