"""The CUDA source compiles for each architecture, and keeps its register budget. It needs no device."""

import itertools
import shutil
import subprocess

import pytest

from gpuprop.backends.codegen.source import integration_source, search_source, stage_source
from gpuprop.backends.cuda.kernel import resources
from gpuprop.backends.options import Variant
from gpuprop.formulae.columns import FREE_COLUMNS
from gpuprop.formulae.stages import Plan
from tests.conftest import missing

pytest.importorskip("cupy")
ARCHITECTURES = (75, 80, 90, 120)
FEATURES = ("electrons", "columns", "time", "noise", "outside_zero", "layer")


def is_possible(variant):
    return not (
        (variant.stepper == "helix" and (variant.material or variant.field != "constant"))
        or (not variant.material and (variant.noise or (variant.electrons and not variant.layer)))
        or (variant.field == "constant" and variant.outside_zero)
    )


def variants():
    """Every precision, field, stepper and material, with the features in turn."""
    bases = itertools.product(
        ("float64", "float32"), ("xyz", "rz", "constant"), ("cells", "paper", "helix"), (True, False)
    )
    mixes = list(itertools.product((True, False), (FREE_COLUMNS, ()), *[(True, False)] * 3, ("", "mean")))
    for turn, base in enumerate(bases):
        chosen = [v for mix in mixes if is_possible(v := Variant(*base, *mix))]
        if chosen:
            yield chosen[7 * turn % len(chosen)]


VARIANTS = [*variants(), Variant(field="constant", material=False, layer="most_probable")]
VARIANTS += [Variant(precision="float32", noise=True, layer="mean", radiation=True)]
VARIANTS += [Variant(precision="float32", field="sum", stepper="paper", outside_zero=True)]
VARIANTS += [Variant(field="cubic_xyz"), Variant(field="cubic_rz"), Variant(field="constant", corrections=True)]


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


def test_the_report(cli):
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
