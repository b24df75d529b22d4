"""gpuprop fit, and gpuprop inspect of a fit."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuprop as gp
from gpuprop.io.tracks.truth import parameter_pulls
from gpuprop.plots.fit import fit_figure, layers_of
from tests.io.tracks.test_fits import made_up_fit
from tests.jobs.test_fitting import save, straight_hits

CONFIG = """
hits = "hits.csv"
output = "fit.h5"
detector = "planes.toml"
resolution = 0.1
field = "none"
momentum = 5
to = "plane:x=0"
backend = "numpy"
"""


def test_a_fit_from_a_config_is_summed_up_and_starts_another_run(cli):
    save({name: column[:-3] for name, column in straight_hits().items()})
    planes = (f'[[surfaces]]\nsurface = "plane:x={x}00"\nbounds = [-50, 50, -50, 50]\n' for x in range(1, 5))
    Path("planes.toml").write_text("".join(planes))
    Path("run.toml").write_text(CONFIG)
    outcome = cli("fit --config run.toml --strict", check=False)
    fit = gp.read_tracks("fit.h5")
    assert outcome.status == 1
    for text in (outcome.out, cli("inspect fit.h5").out):
        for words in ("5 ok", "1 underdetermined", "20 of 21 used", f"chi2/ndf {fit.chi2[:5].sum() / 20:.3f}"):
            assert words in text
    cli("propagate fit.h5 -o onward.h5 --field none --to plane:x=400 --backend numpy")
    onward = gp.read_tracks("onward.h5")
    assert_allclose(onward.parameters[:5], fit.hits.parameters[3::4], atol=1e-6)
    assert onward.extra["track"].tolist() == fit.track.tolist()
    assert "one surface" in cli("fit --config run.toml -o two.h5 --to perigee --to plane:x=0", check=False).err


def truth_of(fit, pulls):
    errors = np.sqrt(np.diagonal(fit.covariance, axis1=1, axis2=2))
    return gp.Tracks(fit.parameters - pulls * errors, fit.surface, extra={"track": fit.track})


def test_pulls_are_matched_by_track_and_wrapped():
    fit, pulls = made_up_fit(), np.arange(15.0).reshape(3, 5)
    fit.surface = gp.Cylinder((0, 0, 0), (0, 0, 1), 30)
    truth = truth_of(fit, pulls)
    truth.parameters[:, [0, 2]] += 2 * np.pi * np.array([30, -1])
    assert_allclose(parameter_pulls(fit, truth[[2, 1, 0]]), pulls[[1, 0]], atol=1e-9)  # the third track failed
    with pytest.raises(gp.InputError, match="the track 7 more than once"):
        parameter_pulls(fit, truth[[0, 1, 1]])
    truth.surface = gp.Line()
    with pytest.raises(gp.InputError, match=r"fitted on a cylinder .* truth is on a line"):
        parameter_pulls(fit, truth)


def test_inspect_prints_and_draws_the_pulls(cli):
    pytest.importorskip("matplotlib")
    gp.write_tracks("fit.h5", fit := made_up_fit())
    gp.write_tracks("truth.h5", truth_of(fit, 0.5))
    assert "theta median +0.500, width 0.000" in cli("inspect fit.h5 --truth truth.h5 --plot").out
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    assert "only the HDF5 file of a fit" in cli("inspect truth.h5 --truth truth.h5", check=False).err


def test_the_expected_curve_holds_all_tracks_with_a_mean_of_one():
    pytest.importorskip("matplotlib")
    fit = made_up_fit()
    fit.ndf = [20, 40, 0]
    x, y = fit_figure(fit, None, "").subfigs[0].axes[0].lines[0].get_data()
    assert (y.sum(), x @ y / 2) == pytest.approx((2, 1), rel=1e-3)


def test_layers_are_those_of_acts_or_else_the_surfaces():
    ids = np.array([(13 << 56) + (2 << 36) + 256, (8 << 56) + (4 << 36) + 256, (13 << 56) + (2 << 36) + 512], np.uint64)
    layers = layers_of(ids)
    assert [layers.labels[i] for i in layers.of_hit] == ["13 / 2", "8 / 4", "13 / 2"]
    assert layers_of(np.array([100, 3, 100], np.uint64)).labels == ["3", "100"]
