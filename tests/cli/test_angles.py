"""Slopes and points on the command line."""

import numpy as np
from numpy.testing import assert_allclose

import gpuprop as gp
from gpuprop.plots.trajectories import trajectories

TRACKS = gp.Tracks.from_momentum((0, 0, 0), [(0.1, 0.2, 1.0), (0.3, 0.0, -1.0)], charge=1)
RUN = "propagate in.h5 -o out.h5 --overwrite --field none --backend numpy"


def test_slopes_by_flag_and_by_key(cli, tmp_path):
    gp.write_tracks("in.h5", TRACKS)
    (tmp_path / "run.toml").write_text('angles = "slopes"')
    for how in ("--angles slopes", "--config run.toml"):
        cli(RUN, "--to plane:z=100", how)
        assert_allclose(gp.read_tracks("out.h5").parameters[:, 2:4], [[0.1, 0.2], [-0.3, 0]], atol=1e-12)
        shown = cli("inspect out.h5").out.split()
        assert {"tx", "ty", "facing"} <= set(shown) and "theta" not in shown


def test_a_point_as_target(cli):
    gp.write_tracks("in.h5", TRACKS[1:])
    cli(RUN, "--to point:30,7,-100")
    assert_allclose(np.hypot(*gp.read_tracks("out.h5").parameters[0, :2]), 7)
    cli(RUN, "--to point:1,2", check=False).refused("point:X,Y,Z")


def test_plots_draw_the_same_curves_in_slopes():
    polar, slopes = (
        trajectories(gp.propagate(TRACKS, "plane:z=100", field="2T", angles=angles, backend="numpy")).extrapolated
        for angles in ("polar", "slopes")
    )
    assert len(polar) == 2
    assert_allclose(slopes, polar, atol=1e-9)
