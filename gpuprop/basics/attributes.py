"""An assignment to a public object takes effect or raises."""

from collections.abc import Collection

from gpuprop.errors import InputError, unknown


class AssignmentError(InputError, AttributeError):
    """An attribute that does not exist, or cannot be assigned."""


def check_assignable(owner: object, name: str, assignable: Collection[str], advice: str = "") -> None:
    """Private names pass, and so do those that a user's own subclass adds. `advice` is for one that is read-only."""
    if name in assignable or name.startswith("_"):
        return
    kind = type(owner)
    library = next(each for each in kind.__mro__ if each.__module__.startswith("gpuprop."))
    if hasattr(library, name):
        raise AssignmentError(f"the {name} of a {library.__name__} cannot be assigned{advice and f'; {advice}'}")
    if kind is library:
        known = assignable or [each for each in dir(kind) if not each.startswith("_")]
        raise AssignmentError(*unknown(f"attribute of a {kind.__name__}", name, known).args)
