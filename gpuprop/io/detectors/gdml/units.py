"""CLHEP's units, in which the millimetre, the nanosecond, the MeV and the radian are 1."""

import math


def _named(*rows: tuple[str, float]) -> dict[str, float]:
    return {name: value for names, value in rows for name in names.split()}


LENGTHS = _named(
    ("fm fermi", 1e-12),
    ("Ang angstrom", 1e-7),
    ("nm nanometer", 1e-6),
    ("um mum micron micrometer", 1e-3),
    ("mm millimeter", 1.0),
    ("cm centimeter", 10.0),
    ("in inch", 25.4),
    ("decimeter", 100.0),
    ("m meter metre", 1e3),
    ("km kilometer", 1e6),
    ("pc parsec", 3.0856775807e19),
)
ANGLES = _named(("rad radian", 1.0), ("mrad milliradian", 1e-3), ("deg degree", math.pi / 180))
JOULE = 1e-6 / 1.602176634e-19
KILOGRAM = JOULE * 1e18 / 1e6
PASCAL = JOULE / 1e9
UNITS = (
    LENGTHS
    | ANGLES
    | {f"{name}{power}": LENGTHS[name] ** power for name in ("mm", "cm", "m", "km") for power in (2, 3)}
    | _named(
        ("L liter litre", 1e6),
        ("mL milliliter cc", 1e3),
        ("barn", 1e-22),
        ("sr steradian K kelvin mol mole", 1.0),
        ("ps picosecond", 1e-3),
        ("ns nanosecond", 1.0),
        ("us microsecond", 1e3),
        ("ms millisecond", 1e6),
        ("s second", 1e9),
        ("Hz hertz", 1e-9),
        ("eV electronvolt", 1e-6),
        ("keV kiloelectronvolt", 1e-3),
        ("MeV megaelectronvolt", 1.0),
        ("GeV gigaelectronvolt", 1e3),
        ("TeV teraelectronvolt", 1e6),
        ("J joule", JOULE),
        ("mg milligram", 1e-6 * KILOGRAM),
        ("g gram", 1e-3 * KILOGRAM),
        ("kg kilogram", KILOGRAM),
        ("Pa pascal", PASCAL),
        ("mbar millibar", 100 * PASCAL),
        ("bar", 1e5 * PASCAL),
        ("atm atmosphere", 101325 * PASCAL),
        ("V volt", 1e-6),
        ("kV kilovolt", 1e-3),
        ("T tesla", 1e-3),
        ("kGs kilogauss", 1e-4),
        ("Gs gauss", 1e-7),
        ("perCent", 1e-2),
    )
)
