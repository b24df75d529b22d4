"""The columns of derivatives that are stepped along a leg, by name. Each is a derivative of the free state."""

from gpuprop.basics.algebra import Vec
from gpuprop.formulae.stages import Basis, Plan, State

# Shifts come first, since a constant field never changes them.
FREE_COLUMNS = ("x", "y", "z", "nx", "ny", "nz", "qop")  # the 7x7 Jacobian
LOCAL_COLUMNS = ("l0", "l1", "phi", "theta", "qop")  # these start from the surface's Basis, and save two
SHIFTS = ("x", "y", "z", "l0", "l1")
NONE = Vec(0.0, 0.0, 0.0)


def first_column(name: str, basis: Basis | None) -> State:
    """A column at the start of its leg."""
    if basis is None or name in FREE_COLUMNS:
        unit = [float(name == each) for each in FREE_COLUMNS]
        return State(Vec(*unit[:3]), Vec(*unit[3:6]), unit[6])
    moves = {"l0": (basis.by_l0, NONE), "l1": (basis.by_l1, NONE), "phi": basis.by_phi, "theta": basis.by_theta}
    return State(*moves[name], 0.0)


def columns_of(plan: Plan) -> tuple[str, ...]:
    if not plan.derivatives:
        return ()
    return LOCAL_COLUMNS if plan.local_columns else FREE_COLUMNS
