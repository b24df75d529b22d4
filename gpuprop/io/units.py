"""Units, and the names of columns, which may carry one."""

import math
import re

from gpuprop.basics.constants import LIGHT_SPEED
from gpuprop.errors import unknown

ENERGY = {"GeV": 1.0, "MeV": 1e-3, "keV": 1e-6, "eV": 1e-9, "TeV": 1e3}
# In mm, tesla, GeV, radians and ns.
UNITS: dict[str, dict[str, float]] = {
    "length": {
        **{"mm": 1.0, "cm": 10.0, "m": 1e3, "um": 1e-3, "\N{MICRO SIGN}m": 1e-3, "micron": 1e-3, "inch": 25.4},
        **{f"{p}{word}": f for p, f in (("", 1e3), ("centi", 10.0), ("milli", 1.0)) for word in ("metre", "meter")},
    },
    "field": {"T": 1.0, "mT": 1e-3, "G": 1e-4, "kG": 0.1, "tesla": 1.0, "gauss": 1e-4, "kgauss": 0.1, "kilogauss": 0.1},
    "momentum": {f"{name}{over}": factor for name, factor in ENERGY.items() for over in ("", "/c")},
    "mass": {f"{name}{over}": factor for name, factor in ENERGY.items() for over in ("", "/c2", "/c^2")},
    "inverse momentum": {
        form.format(name): 1 / factor for name, factor in ENERGY.items() for form in ("1/{}", "e/{}", "c/{}", "{}^-1")
    },
    "inverse length": {"1/mm": 1.0, "1/cm": 0.1, "1/m": 1e-3},
    "angle": {"rad": 1.0, "mrad": 1e-3, "deg": math.pi / 180, "degree": math.pi / 180, "radian": 1.0},
    "time": {"ns": 1.0, "ps": 1e-3, "us": 1e3, "s": 1e9, "mm": 1 / LIGHT_SPEED},
    "number": {"1": 1.0, "e": 1.0, "-": 1.0},
}


def find_unit(dimension: str, name: str) -> float | None:
    by_lower = {unit.casefold(): factor for unit, factor in UNITS[dimension].items()}
    name = name.replace(" ", "").casefold()
    return by_lower.get(name, by_lower.get(name.removesuffix("s")) if len(name) > 4 else None)


def unit_factor(dimension: str, name: object) -> float:
    factor = find_unit(dimension, str(name))
    if factor is None:
        raise unknown(f"unit of {dimension}", name, list(UNITS[dimension])[:8])
    return factor


def is_unit(text: str) -> bool:
    return any(find_unit(dimension, text.strip("[]() ")) is not None for dimension in UNITS)


def plain(name: str) -> str:
    """A name without its letter case and punctuation."""
    return re.sub(r"[\W_]", "", name).casefold()


def split_unit(name: str, dimension: str) -> tuple[str, str | None]:
    """The plain name and the unit of "x [cm]", "x (cm)", "x/cm" or "x_cm"."""
    if match := re.fullmatch(r"(.+?)\s*[\[(](.*)[\])]", name.strip()):
        return plain(match[1]), match[2].strip() or None
    for separator in re.finditer(r"[_/ ]", name):
        if find_unit(dimension, name[separator.end() :]) is not None and dimension != "number":
            return plain(name[: separator.start()]), name[separator.end() :]
    return plain(name), None


def name_forms(name: str, dimension: str) -> tuple[str, str]:
    """The plain name, with and without its unit."""
    return plain(name), split_unit(name, dimension)[0]


def parse_number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
