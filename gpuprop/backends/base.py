"""What every backend does."""

import abc
from typing import Any

from gpuprop.basics.arrays import Array, on_device
from gpuprop.errors import InputError
from gpuprop.formulae.plan import Leg


class Backend(abc.ABC):
    """Constructing one raises BackendError if it cannot run here."""

    name: str

    @abc.abstractmethod
    def run(self, leg: Leg) -> dict[str, Array]:
        """The arrays that ``leg.plan.outputs()`` names."""

    @abc.abstractmethod
    def describe(self) -> str: ...

    def claim(self) -> None:  # noqa: B027
        """Take hold now of what a run would take, or raise BackendError. Only a GPU can be busy."""

    def refuse_device_arrays(self, leg: Leg) -> None:
        if any(map(on_device, leg.inputs.values())):
            raise InputError(f"the {self.name} backend takes NumPy arrays; use backend cuda, or call .get() on them")


def allocate(xp: Any, leg: Leg) -> dict[str, Array]:
    return {name: xp.empty((leg.count, *shape), dtype) for name, (shape, dtype) in leg.plan.outputs().items()}
