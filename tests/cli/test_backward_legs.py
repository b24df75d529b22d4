import numpy as np

import gpuprop as gp
from gpuprop.jobs import job


def test_auto_counts_its_backward_legs(cli, monkeypatch, backend):
    # Half of the tracks fly away from the module, so the straight ray meets it behind them.
    parameters = [[0, 0, phi, np.pi / 2, 0.1] for phi in (0.1, 3.0, -0.1, -3.0)]
    module = gp.Plane((500, 0, 0), (np.sin(0.2), np.cos(0.2), 0), (0, 0, 1))
    gp.write_tracks("in.h5", gp.Tracks(parameters, gp.Line()), module)
    flags = f"propagate in.h5 --field 2T --chunk-size 1 --backend {backend} --resume -o"

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(job, "publish", interrupt)
        assert cli(flags, "resumed.h5", check=False).status == 130
    for output in ("new.h5", "resumed.h5", "new.h5"):
        (line,) = [line for line in cli(flags, output).out.splitlines() if line.startswith("backward")]
        assert "2 of 4 legs" in line and "--direction forward" in line and "navigate" in line
    assert (gp.read_tracks("new.h5").path_length < 0).tolist() == [False, True, False, True]
    assert gp.propagate_file("in.h5", "python.h5", field="2T", backend=backend).backward_legs == 2
    for direction in ("forward", "backward"):
        assert "legs" not in cli(flags, f"{direction}.h5 --direction {direction}").out
