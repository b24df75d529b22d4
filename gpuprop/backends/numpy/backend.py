"""The numpy backend: the method of kernels/, written to be read beside the paper. It needs no compiler."""

import numpy as np

from gpuprop.backends.base import Backend, allocate
from gpuprop.backends.numpy.loop import integrate
from gpuprop.backends.program import Integration, stages
from gpuprop.basics.arrays import Array
from gpuprop.formulae.plan import Leg

CHUNK = 32768


class NumpyBackend(Backend):
    name = "numpy"

    def describe(self) -> str:
        return "numpy, 1 thread"

    def run(self, leg: Leg) -> dict[str, Array]:
        self.refuse_device_arrays(leg)
        results = allocate(np, leg)
        for first in range(0, leg.count, CHUNK):
            rows, count = slice(first, first + CHUNK), min(CHUNK, leg.count - first)
            values = {name: list((a[rows] if len(a) > 1 else a).T.copy()) for name, a in leg.inputs.items()}
            # Failed tracks run through the same arithmetic as the rest, and their status says so.
            with np.errstate(all="ignore"):
                for stage in stages(leg):
                    if isinstance(stage, Integration):
                        values |= integrate(stage, values, count)
                    else:
                        values |= stage(np, leg.plan, values)
            for name, array in results.items():
                array[rows].reshape(count, -1)[...] = np.array([np.broadcast_to(v, count) for v in values[name]]).T
        return results
