"""The compiled kernels of one variant and plan."""

import ctypes
import functools

import numpy as np

from gpuprop.backends.codegen.source import integration_source, stage_source
from gpuprop.backends.codegen.stages import traced_stages
from gpuprop.backends.cpu.compiler import find_compiler
from gpuprop.backends.cpu.libraries import load_libraries
from gpuprop.backends.cpu.running import address_of_function, aligned_zeros
from gpuprop.backends.options import Variant
from gpuprop.formulae.columns import columns_of
from gpuprop.formulae.stages import Plan


def parts_for(variant: Variant, register_bytes: int) -> int:
    """Registers for each value: one, unless that is short of the four lanes that a node's transposed load fills."""
    return max(1, 4 * np.dtype(variant.precision).itemsize // register_bytes)


@functools.cache
def _sources(variant: Variant, plan: Plan) -> list[str]:
    parts = parts_for(variant, find_compiler().register_bytes)
    return [integration_source("cpu", variant, parts), *(stage_source("cpu", s, plan) for s in ("arrive", "depart"))]


class Program:
    """The three stages, compiled for so many legs. The integration calls the other two, and takes 64-bit words."""

    def __init__(self, variant: Variant, plan: Plan, legs: int) -> None:
        plan = plan._replace(local_columns=not plan.transport_jacobian)
        variant = variant._replace(columns=columns_of(plan))
        what = f"the CPU's propagation for {variant.describe()}"
        self.sources = _sources(variant, plan)
        (integration, arrive, depart), self.is_final = load_libraries(self.sources, legs, what)
        bound_height = traced_stages(plan).bound_height
        integration.workspace_bytes.argtypes, integration.workspace_bytes.restype = [ctypes.c_int64], ctypes.c_int64
        integration.integrate.argtypes, integration.integrate.restype = [ctypes.c_uint64] * 9, None
        self.integrate, self._workspace_bytes = integration.integrate, integration.workspace_bytes(bound_height)
        self.stages = address_of_function(depart.stage), address_of_function(arrive.stage), bound_height

    def new_workspace(self) -> np.ndarray:
        """For one thread and one table of materials. It starts as zeros, which is an empty table of the energy loss."""
        return aligned_zeros(self._workspace_bytes)
