"""Which datasets a job writes, and what it need not compute for them."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Self

from gpuprop.errors import InputError, log
from gpuprop.io.detectors.hits import BARCODE, EVENT_KEY, TRACK_KEYS
from gpuprop.io.detectors.ids import GEOMETRY_ID
from gpuprop.io.units import plain
from gpuprop.result import OTHER_DERIVATIVES
from gpuprop.settings import DERIVATIVES, Settings

DERIVED = ("covariance", "jacobian", "noise")  # these need a track's derivatives, and can make its row singular
JACOBIANS = ("jacobian", "transport_jacobian")  # each has a setting of its own too
OF_ANY_RUN = (
    "parameters",
    *DERIVED,
    "transport_jacobian",
    *OTHER_DERIVATIVES,
    "free_parameters",
    "path_length",
    "steps",
    "surface",
    "extra",
)
OF_NAVIGATION = ("sensitive", "edge_distance", "x_over_x0", "volume")
# These say which track a row belongs to, how it ended, and what its parameters mean.
ALWAYS = ("status", "track", "id", "mass", "charge", "facing")
ALWAYS_IN_NAVIGATION = ("geometry_id", "ends")
IDENTIFYING_EXTRAS = {
    *("track", "inputfile", "inputfileagain", "run", "runnumber"),
    *(alias for aliases in (*TRACK_KEYS, *BARCODE, EVENT_KEY, GEOMETRY_ID) for alias in aliases),
}


@dataclasses.dataclass(frozen=True)
class Datasets:
    names: tuple[str, ...] | None = None  # sorted; None stands for all

    @classmethod
    def chosen(cls, given: str | Iterable[str] | None, navigating: bool = False) -> Self:
        """From names in a list, or between commas."""
        if given is None:
            return cls()
        items = list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given]
        if not all(isinstance(item, str) for item in items):
            raise InputError(f"datasets must be a list of names, not {given!r}")
        names = sorted({name.strip().strip("/") for item in items for name in str(item).split(",")} - {""})
        if names == ["all"]:
            return cls()
        optional = OF_ANY_RUN + OF_NAVIGATION * navigating
        always = ALWAYS + ALWAYS_IN_NAVIGATION * navigating
        wrong = [name for name in names if name not in optional + always and not name.startswith("extra/")]
        if wrong or not names:
            fault = f"unknown dataset '{wrong[0]}'" if wrong else "`datasets` names nothing"
            raise InputError(
                f"{fault}; choose from {', '.join(optional)}, extra/NAME, or all alone "
                f"(always written, where there are any: {', '.join(always)})"
            )
        return cls(tuple(names))

    def __str__(self) -> str:
        return "all" if self.names is None else ",".join(self.names)

    @property
    def attributes(self) -> dict[str, str]:
        """By this a reader knows that what is missing was left out."""
        return {} if self.names is None else {"datasets": str(self)}

    def keeps(self, path: str) -> bool:
        group, _, member = path.partition("/")
        if self.names is None or path in self.names or group in (*self.names, *ALWAYS, *ALWAYS_IN_NAVIGATION):
            return True
        return group == "extra" and plain(member.rpartition(".")[2]) in IDENTIFYING_EXTRAS

    def settings(self, options: Mapping[str, Any], asked: Settings) -> dict[str, Any]:
        """The keywords that compute these datasets and no more. `asked` is what the `options` resolve to."""
        if self.names is None:
            return {}
        changes: dict[str, Any] = {name: name in self.names for name in JACOBIANS}
        for name in JACOBIANS:
            if name in options and getattr(asked, name) != changes[name]:
                said, has = ("off", "names") if changes[name] else ("on", "leaves out")
                raise InputError(f"`{name}` is {said}, but `datasets` {has} /{name}; give only `datasets`")
        changes["derivatives"] = ",".join(name for name in DERIVATIVES if f"by_{name}" in self.names) or None
        if asked.derivatives and asked.derivatives != changes["derivatives"]:
            raise InputError("`derivatives` and `datasets` name different derivatives; give only `datasets`")
        if "noise" in self.names and not asked.noise:
            raise InputError("`datasets` names /noise, which needs `scattering` or `straggling`")
        if "covariance" not in self.names:
            log.info("/covariance is left out, so none is read, and a bad one does not make a track invalid_input")
        if not any(name in self.names for name in (*DERIVED, *OTHER_DERIVATIVES)):
            log.info("/covariance, /jacobian and /noise are left out, so no row is singular on their account")
        if asked.noise and "covariance" not in self.names and "noise" not in self.names:
            log.info("scattering and straggling change only /covariance and /noise, so they are switched off")
            changes |= {"scattering": "none", "straggling": False}
        return changes

    def check_in(self, columns: Collection[str]) -> None:
        """Refuse to run for a dataset that the tracks cannot give."""
        for name in self.names or ():
            if name not in columns and (name == "covariance" or name.startswith("extra/")):
                raise InputError(f"`datasets` names /{name}, which the tracks do not have")
