"""The compiled kernels of one variant and plan."""

import ctypes

import numpy as np

from gpuprop.backends.codegen.source import integration_source, stage_source
from gpuprop.backends.codegen.stages import traced_stages
from gpuprop.backends.cpu.compiler import find_compiler
from gpuprop.backends.cpu.running import address_of, building, libraries_of
from gpuprop.backends.options import Variant
from gpuprop.formulae.stages import Plan

ALIGNMENT = 64  # bytes, of a workspace

_programs: dict[tuple[Variant, Plan], "Program"] = {}


def parts_for(variant: Variant, register_bytes: int) -> int:
    """Registers for each value: one, unless that is short of the four lanes that a node's transposed load fills."""
    return max(1, 4 * np.dtype(variant.precision).itemsize // register_bytes)


class Program:
    """The three stages, compiled. The integration calls the other two. All its arguments are 64 bits wide."""

    def __init__(self, variant: Variant, plan: Plan) -> None:
        plan = plan._replace(seeded=not plan.transport_jacobian)  # as kernels/cpu/integrate.cpp decides it
        parts = parts_for(variant, find_compiler().register_bytes)
        sources = [
            integration_source("cpu", variant, parts),
            *(stage_source("cpu", s, plan) for s in ("arrive", "depart")),
        ]
        integration, arrive, depart = libraries_of(sources)
        carry_height = traced_stages(plan).carry_height
        integration.workspace_bytes.argtypes, integration.workspace_bytes.restype = [ctypes.c_int64], ctypes.c_int64
        integration.integrate.argtypes, integration.integrate.restype = [ctypes.c_uint64] * 9, None
        self.integrate, self._workspace_bytes = integration.integrate, integration.workspace_bytes(carry_height)
        self.stages = *(ctypes.cast(each.stage, ctypes.c_void_p).value for each in (depart, arrive)), carry_height

    def new_workspace(self) -> np.ndarray:
        """For one thread and one table of materials. It starts as zeros, which is an empty table of the energy loss."""
        memory = np.zeros(ALIGNMENT + self._workspace_bytes, np.uint8)
        return memory[-address_of(memory) % ALIGNMENT :]


def program_of(variant: Variant, plan: Plan) -> Program:
    with building:
        if (program := _programs.get((variant, plan))) is None:
            program = _programs[variant, plan] = Program(variant, plan)
        return program
