import pytest

from gpuprop.backends.cuda import kernel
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


def test_the_table_has_every_kernel_of_every_use(cli):
    lines = cli("kernels --arch sm_90").out.split("\n\n")[1].splitlines()[1:]
    listed = [tuple(line.rsplit(maxsplit=5)[:2]) for line in lines]
    stages = "depart", "enqueue", "integrate", "arrive"
    uses = ("one leg", "layers with noise", "navigation", "volume noise")
    search = [("navigation", name) for name in ("find", "number", "place")]
    assert sorted(listed) == sorted([*search, *((use, stage) for use in uses for stage in stages)])
    assert all(0 < int(line.split()[-4]) <= 255 for line in lines)


@pytest.mark.parametrize("architecture", [80, 90])
@pytest.mark.parametrize("use", ["one leg", "layers with noise", "navigation"])
def test_no_kernel_of_the_main_uses_spills(use, architecture):
    sources = sources_of(USES[use](2), "float64")
    spilled = {name: kernel.resources(source, architecture).spilled_bytes for name, source in sources.items()}
    assert spilled == dict.fromkeys(sources, 0)
