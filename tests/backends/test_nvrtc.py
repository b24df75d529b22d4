"""The CUDA source compiles for each architecture, and keeps its register budget. It needs no device."""

import itertools
import shutil
import subprocess

import pytest

from gpuprop.backends.codegen.source import integration_source, search_source, stage_source
from gpuprop.backends.cuda.kernel import resources
from gpuprop.backends.options import Variant
from gpuprop.cli import kernels as command
from gpuprop.fields.sum import MOST_PARTS
from gpuprop.formulae.columns import FREE_COLUMNS, columns_of
from gpuprop.formulae.stages import Plan
from tests.conftest import missing

pytest.importorskip("cupy")
ARCHITECTURES = (75, 80, 90, 120)
FEATURES = ("electrons", "columns", "time", "noise", "outside_zero", "layer")


def variants():
    """Each kind of map once. The features follow an orthogonal array, in which each pair takes all four values."""
    maps = [*itertools.product(("sum", "rz"), ("cells", "paper")), ("cubic_xyz", "cells"), ("cubic_rz", "cells")]
    for turn, (field, stepper) in enumerate([*maps, ("xyz", "paper"), ("xyz", "cells")]):
        single, electrons, columns, time, noise, zero, layer = ((turn & k).bit_count() % 2 == 1 for k in range(1, 8))
        precision = "float32" if single else "float64"
        yield Variant(
            precision, field, stepper, True, electrons, FREE_COLUMNS * columns, time, noise, zero, "mean" * layer
        )


VARIANTS = [*variants(), Variant(field="constant", stepper="helix", material=False, layer="most_probable")]
VARIANTS += [Variant("float32", "constant", "paper", noise=True, layer="mean", radiation=True, corrections=True)]


def test_the_chosen_variants_have_each_pair_of_features():
    for pair in itertools.combinations(FEATURES, 2):
        assert len({tuple(bool(getattr(variant, name)) for name in pair) for variant in VARIANTS}) == 4, pair


@pytest.mark.parametrize(
    "variant",
    VARIANTS,
    ids=lambda variant: "-".join(str(len(value) if type(value) is tuple else value)[:7] for value in variant),
)
def test_every_variant_compiles(variant):
    """For one of the architectures in turn, since each takes seconds."""
    used = resources(integration_source("cuda", variant), ARCHITECTURES[VARIANTS.index(variant) % 4])
    assert used.registers > 0 and used.shared_bytes <= 48 * 1024


@pytest.mark.parametrize("magnets", [8, MOST_PARTS])
def test_the_derivatives_by_many_magnets_compile(magnets):
    """Their columns need more shared memory than a block of two warps has, or than any has."""
    plan = Plan(5, True, True, False, False, False, False, False, field_parts=magnets)
    used = resources(integration_source("cuda", Variant(field="sum", material=False, columns=columns_of(plan))), 80)
    assert (used.shared_bytes > 0) == (magnets == 8)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_the_default_kernel_spills_nothing(architecture):
    assert resources(integration_source("cuda", Variant()), architecture).spilled_bytes == 0


@pytest.mark.parametrize("stage", ["depart", "arrive"])
def test_the_default_stages_compile_and_do_not_spill(stage):
    plan = Plan(5, True, True, transport_jacobian=False, noise=False, volume_noise=False, layers=False, chained=False)
    for architecture in ARCHITECTURES:
        assert resources(stage_source("cuda", stage, plan), architecture).spilled_bytes == 0


def test_the_search_compiles_with_every_switch():
    plan = Plan(6, True, False, transport_jacobian=False, noise=False, volume_noise=False, layers=True, chained=False)
    variant = Variant(field="rz", electrons=True, columns=(), outside_zero=True, layer="mean", radiation=True)
    assert resources(search_source("cuda", variant, plan), ARCHITECTURES[0]).registers > 0


def test_the_report(cli, monkeypatch):
    monkeypatch.setattr(command, "kernel_resources", lambda *_: ())  # tests/validation/test_registers.py has the table
    assert " 0 bytes of spills" in cli("kernels --arch sm_90").out
    cli("kernels --arch 12", check=False).refused("sm_12")


@pytest.mark.skipif(not shutil.which("nvcc"), reason="nvcc is not installed")
def test_nvcc_takes_the_printed_source(cli, tmp_path):
    (tmp_path / "kernel.cu").write_text(cli("kernels --source").out)
    subprocess.run(["nvcc", "-arch=sm_80", "-cubin", "kernel.cu"], check=True)
    assert b"integrate" in (tmp_path / "kernel.cubin").read_bytes()


@pytest.mark.skipif(not missing("cuda"), reason="there is a GPU")
def test_without_a_driver(cli):
    cli("generate -n 1 -o in.h5")
    cli("propagate in.h5 -o out.h5 --field 2T --backend cuda", check=False).refused("driver", "backend cpu")
