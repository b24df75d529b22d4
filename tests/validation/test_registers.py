import pytest

from gpuprop.backends.cuda import kernel
from gpuprop.validation.selfcheck import registers
from gpuprop.validation.selfcheck.registers import USES, sources_of

pytest.importorskip("cupy")
INDEXED = """extern "C" __global__ void indexed(double* a, int i) {
  double kept[100];
  for (int k = 0; k < 100; ++k) kept[k] = a[k];
  kept[i] += a[0];
  a[0] = kept[(i * i) % 100];
}"""


def test_an_indexed_array_counts_as_stack_and_not_as_spills(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUPROP_CACHE_DIR", str(tmp_path))
    used = kernel.resources(INDEXED, 80)
    assert (used.stack_bytes, used.spilled_bytes, used.shared_bytes) == (800, 0, 0)
    monkeypatch.setattr(kernel, "_compile", None)
    assert kernel.resources(INDEXED, 80) == used


def test_a_kernel_that_was_listed_is_not_compiled_again_to_run(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUPROP_CACHE_DIR", str(tmp_path))
    kernel.resources(INDEXED, 80)
    monkeypatch.setattr(kernel, "_compile", None)
    with kernel.binary_file(INDEXED, 80) as path:
        assert b"indexed" in path.read_bytes()


def test_the_table_has_every_kernel_of_every_use(cli, monkeypatch):
    monkeypatch.setattr(registers, "resources", lambda *_: kernel.Resources(1, 2, 3, 4))
    lines = cli("kernels --arch sm_90").out.split("\n\n")[1].splitlines()[1:]
    stages, search = {"depart", "enqueue", "integrate", "arrive"}, {"enqueue", "find", "number", "place"}
    expected = dict.fromkeys(("one leg", "layers with noise", "volume noise"), stages) | {"navigation": search | stages}
    expected |= dict.fromkeys(("fit", "fit in volumes"), search | stages | {"smooth"})
    expected |= {"simulation": search | {"found_rows"}, "simulation in volumes": search}
    rows = [[use, name, "1", "4", "2", "3"] for use in expected for name in expected[use]]
    assert sorted(line.rsplit(maxsplit=5) for line in lines) == sorted(rows)


# The mock GPU is an sm_80, and in its process one compilation serves both this test and the checks that run the kernel.
ON_80 = [pytest.param(use, 80, marks=pytest.mark.cuda) for use in USES if use != "simulation in volumes"]
ON_90 = [(use, 90) for use in ("one leg", "volume noise", "fit", "simulation", "fit in volumes")]


@pytest.mark.parametrize(("use", "architecture"), ON_80 + ON_90)
def test_no_kernel_of_the_main_uses_spills(use, architecture):
    sources = sources_of(USES[use](2), "float64")
    spilled = {name: kernel.resources(source, architecture).spilled_bytes for name, source in sources.items()}
    assert spilled == dict.fromkeys(sources, 0)
