"""The columns of derivatives that are stepped along a leg, by name. Each is a derivative of the free state."""

from collections.abc import Iterable

from gpuprop.basics.algebra import Vec
from gpuprop.formulae.stages import Basis, Plan, State

# Shifts come first, since a constant field never changes them.
FREE_COLUMNS = ("x", "y", "z", "nx", "ny", "nz", "qop")  # the 7x7 Jacobian
LOCAL_COLUMNS = ("l0", "l1", "phi", "theta", "qop")  # these start from the surface's Basis, and save two
SHIFTS = ("x", "y", "z", "l0", "l1")
# After those come "field 0", "field 1" and so on, by the scale of each part of the field, and then this.
LOSS = "loss"  # by the scale of the volume's mean loss. Its row of q/p has a closed form, and is not stepped.
NONE = Vec(0.0, 0.0, 0.0)


def first_column(name: str, basis: Basis | None) -> State:
    """A column at the start of its leg."""
    if basis is None or name not in LOCAL_COLUMNS[:-1]:
        unit = [float(name == each) for each in FREE_COLUMNS]
        return State(Vec(*unit[:3]), Vec(*unit[3:6]), unit[6])
    moves = {"l0": (basis.by_l0, NONE), "l1": (basis.by_l1, NONE), "phi": basis.by_phi, "theta": basis.by_theta}
    return State(*moves[name], 0.0)


def columns_of(plan: Plan) -> tuple[str, ...]:
    if not plan.derivatives:
        return ()
    scales = [f"field {part}" for part in range(plan.field_parts)] + [LOSS] * plan.volume_loss
    return *(LOCAL_COLUMNS if plan.local_columns else FREE_COLUMNS), *scales


def field_columns(columns: Iterable[str]) -> list[str]:
    return [name for name in columns if name.startswith("field ")]
