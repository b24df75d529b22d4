import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuprop as gp
from gpuprop.cli import main
from gpuprop.cli.config import read_config

CONFIG = """
[materials.plastic]
formula = "C8H8"
density = 1.06
[materials.stack]
mixture = { lead = 0.8, plastic = 0.2 }
density = 3.9
[materials.support]
Z = 7.3
A = 14.6
density = 1.5
radiation_length = 250
[materials.foil]
radiation_length = 90
"""


def test_each_form_in_a_config(tmp_path):
    (tmp_path / "run.toml").write_text(CONFIG)
    plastic = gp.Material.from_formula("C8H8", 1.06, name="plastic")
    assert list(read_config(tmp_path / "run.toml")["materials"].values()) == [
        plastic,
        gp.Material.mixture({"Pb": 0.8, plastic: 0.2}, 3.9, name="stack"),
        gp.Material.from_averages(250, 7.3, 14.6, 1.5, name="support"),
        gp.Material.scatterer(90, name="foil"),
    ]


@pytest.mark.parametrize(
    "keys", ["formula = 'C'", "formula = 'C'\ndensity = 0", "radiation_length = 9\ndensity = 2", "Z = 6\nA = 12\na = 1"]
)
def test_an_unclear_material_is_refused(tmp_path, keys):
    (tmp_path / "run.toml").write_text(f"[materials.mine]\n{keys}")
    with pytest.raises(gp.InputError, match=r"materials\.mine"):
        read_config(tmp_path / "run.toml")


def test_the_list(capsys):
    assert main(["materials"]) == 0
    assert ["W", "19.3", "727.0", "3.504", "tungsten"] in [
        line.split() for line in capsys.readouterr().out.splitlines()
    ]


def test_loss_and_range_in_rock(capsys, shared):
    lines = (shared / "data/materials/muon_loss/standard_rock.txt").read_text().splitlines()
    table = np.array([line.split() for line in lines if line.strip()[:1].isdigit()], float)
    table = table[np.isin(table[:, 0], [1e2, 1e3, 1e5, 1e7])]
    assert main(["materials", "standard", "rock", "--momentum", *map(str, table[:, 1] / 1e3)]) == 0
    rows = np.loadtxt(capsys.readouterr().out.splitlines()[-4:])
    assert_allclose(rows[:, [3, 5]], table[:, [7, 8]], 0.03)
