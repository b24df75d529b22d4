"""What the two compiled backends share: a leg's kernels, and their arguments."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from gpuprop.backends.codegen.layout import Rows, work_arrays
from gpuprop.backends.codegen.trace import Traced, trace
from gpuprop.backends.options import Variant
from gpuprop.backends.program import Formula, Integration, stages
from gpuprop.formulae.plan import Leg, Plan

_traces: dict[tuple[Formula, Plan], Traced] = {}


class Table(NamedTuple):
    """Where a caller's array lies. A row size of 0 gives every track the same row."""

    address: int
    row_bytes: int

    def at(self, row: int) -> int:
        return self.address + row * self.row_bytes


def table_at(address: int, array: Any) -> Table:
    return Table(address, array.nbytes // len(array) if len(array) > 1 else 0)


class Program:
    """A leg's stages, with its formulae traced."""

    def __init__(self, leg: Leg) -> None:
        listed = stages(leg)
        self.work: Mapping[str, Rows] = work_arrays(listed)
        self.stages: Sequence[Traced | Integration] = [
            stage if isinstance(stage, Integration) else self._traced(stage, leg) for stage in listed
        ]
        self.inputs = list(dict.fromkeys(name for s in self.stages if isinstance(s, Traced) for name in s.inputs))
        self.work_bytes = 8 * sum(rows.height for rows in self.work.values())  # for each track

    def _traced(self, formula: Formula, leg: Leg) -> Traced:
        key = formula, leg.plan
        if key not in _traces:
            _traces[key] = trace(formula, leg.plan, {name: a.shape[1] for name, a in leg.inputs.items()}, self.work)
        return _traces[key]

    def place_work(self, address: int, tracks: int) -> dict[str, int]:
        """The work arrays' addresses within one allocation for a whole number of tiles."""
        places = {}
        for name, rows in self.work.items():
            places[name] = address
            address += 8 * rows.height * tracks
        return places


def kernel_key(stage: Traced | Integration) -> Variant | str:
    """Stages with the same key share one compiled kernel."""
    return stage.variant if isinstance(stage, Integration) else stage.body


def formula_arguments(
    traced: Traced, first: int, inputs: Mapping[str, Table], work: Mapping[str, int], outputs: Mapping[str, Table]
) -> list[int]:
    """A formula's arguments after the count, for the tracks from `first` on. Each is 64 bits wide."""
    return [
        *(value for name in traced.inputs for value in (inputs[name].at(first), inputs[name].row_bytes // 8)),
        *(work[name] for name in traced.work),
        *(outputs[name].at(first) for name in traced.outputs),
    ]


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
