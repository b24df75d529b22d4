"""What the search takes of a GPU, by NVRTC's counts."""

import pytest

from gpuprop.backends.codegen.source import search_source
from gpuprop.backends.cuda.kernel import resources
from gpuprop.backends.options import Variant
from gpuprop.formulae.stages import Plan

pytest.importorskip("cupy")
PLAN = Plan(5, True, False, transport_jacobian=False, noise=False, volume_noise=False, layers=True, chained=False)


@pytest.mark.parametrize(
    ("field", "material", "architecture"),
    [("constant", False, 80), ("constant", True, 90), ("xyz", True, 80), ("rz", True, 90)],
)
def test_the_search_spills_nothing(field, material, architecture):
    """Each field is tried on one architecture, since a compilation takes seconds."""
    variant = Variant(field=field, material=material, columns=(), layer="mean")
    used = resources(search_source("cuda", variant, PLAN), architecture)
    assert used.spilled_bytes == 0
    assert used.shared_bytes <= 48 * 1024
