import html.parser

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuprop as gp
from gpuprop.backends.numpy import cells
from gpuprop.basics.algebra import NULL
from gpuprop.formulae import arrival
from gpuprop.formulae.destination import Destination
from gpuprop.io.fields.load import save_field
from gpuprop.surfaces.line import LineFrame
from gpuprop.validation import derivatives, pulls
from gpuprop.validation.derivatives import ridders
from gpuprop.validation.study import QUICK, Study

STUDY = Study({"field": "odd-approx", "material": "CsI", "backend": "numpy"}, QUICK._replace(derivative_tracks=15), 0)
GEOMETRY = "line to line, off centre"


def test_ridders_against_a_known_derivative():
    matrix, points = np.random.default_rng(0).normal(size=(2, 5, 5)) / 3
    found, _ = ridders(lambda _, x: np.sin(x @ matrix.T), points)
    assert_allclose(found[0], np.cos(points @ matrix.T)[:, :, None] * matrix, atol=1e-10)


def test_the_gaussian_fit():
    mean, width, chi2, _ = pulls.fit_gaussian(np.random.default_rng(0).normal(0.1, 1.2, 200_000))
    assert_allclose([mean, width], [0.1, 1.2], atol=0.006)
    assert 0.6 < chi2 < 1.5


def without_gradient(self, position, at=cells.XyzCell.at):
    return cells.Sample(at(self, position).value)


@pytest.mark.parametrize(
    "fault",
    [
        None,
        (cells.XyzCell, "at", without_gradient),
        (Destination, "correct", lambda self, variation: variation),
        (LineFrame, "position_by_turn", lambda *_: NULL),
    ],
    ids=["intact", "no gradient", "no path correction", "no dr/dphi"],
)
def test_it_fails_when_a_term_is_removed(monkeypatch, fault):
    if fault:
        monkeypatch.setattr(*fault)
    assert derivatives.compare(STUDY, GEOMETRY, "test", [1e-10]).criterion().passed == (fault is None)


def test_a_wrong_covariance_fails_the_pulls(monkeypatch):
    carry = arrival.transport_covariance
    monkeypatch.setattr(
        arrival, "transport_covariance", lambda xp, j, c: carry(xp, j, [[1.1 * x for x in row] for row in c])
    )
    assert [criterion.passed for criterion in pulls.measure_pulls(STUDY, "plane to plane").criteria()] == [True, False]


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_quick_run(cli, tmp_path):
    pytest.importorskip("matplotlib")
    name = tmp_path / "<script>$a_$&amp;.h5"
    save_field(name, gp.load_field("odd-approx"), False)
    assert "FAILED" not in cli("validate --quick -o report --field", name).out
    page = Page((tmp_path / "report/report.html").read_text())
    assert name.name in page.text and "script" not in dict(page.tags)
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert len(sources) == len(list(tmp_path.glob("report/*.png"))) == 7
    assert all(source.startswith("data:image/png") for source in sources)
    with h5py.File(tmp_path / "report/validation.h5") as file:
        assert file["criteria/passed"][:].all() and file["pulls/line_to_line/fits"].shape == (5, 4)
        assert_allclose(file["convergence/cells/orders"], 4, atol=0.5)
        assert np.isnan(file["jacobian/plane_to_plane/constant_field_by_helix/median"][-1]).sum() == 8
    cli("validate --quick -o report", check=False).refused("already exists")


def test_a_failure_exits_with_1(cli, tmp_path):
    pytest.importorskip("matplotlib")
    save_field("small.h5", gp.FieldMap([[-1, 1]] * 3, np.ones((2, 2, 2, 3))), False)
    outcome = cli("validate --quick -o report --field small.h5", check=False)
    assert outcome.status == 1 and "tracks arrive" in outcome.out
    assert "FAILED" in (tmp_path / "report/report.html").read_text()
