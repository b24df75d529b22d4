"""How the peak of Vavilov's distribution departs from Landau's, by kappa = xi / W_max and beta^2.

The mode and the width each take a quartic in kappa. Its constant term gives Landau's limit, and its highest terms the
Gaussian one. The terms between are fitted to the exact distribution, which tests/formulae/vavilov.py computes.
"""

from typing import NamedTuple

from gpuprop.basics.algebra import Functions, Value

LANDAU_MODE = 0.2  # the constant in the bracket of Landau's most probable loss
LANDAU_WIDTH = 4.018 / 2.3548  # the Gaussian with the Landau peak's full width, in units of xi
ONSET = 0.005  # the kappa below which the departures fade out, leaving Landau's formulae exactly

# The fitted terms from the linear one up, each as the coefficients of 1, beta^2 and beta^4.
MODE_TERMS = ((-0.696, 8.121, -4.073), (0.855, -2.264, 4.091))
WIDTH_TERMS = ((0.09, 6.546, -4.247), (-1.156, -1.899, 5.861), (1.045, 0.095, -0.473))


class Shift(NamedTuple):
    value: Value
    by_log_kappa: Value
    by_beta2: Value


def _fitted(terms: tuple[tuple[float, float, float], ...], beta2: Value) -> list[Value]:
    return [a + beta2 * (b + beta2 * c) for a, b, c in terms]


def _quartic(x: Value, linear: Value, square: Value, cube: Value) -> Value:
    return 1.0 + x * (linear + x * (square + x * (cube + x)))


def onset(kappa: Value) -> tuple[Value, Value]:
    """A smooth step from 0 in Landau's regime to 1 beyond it, and its derivative by ln(kappa)."""
    square = kappa * kappa * ONSET**-2
    rest = 1.0 / (1.0 + square * square)
    return 1.0 - rest, 4.0 * rest * (1.0 - rest)


def mode_shift(xp: Functions, kappa: Value, beta2: Value) -> Shift:
    """Landau's mode less Vavilov's, in units of xi."""
    scale = xp.exp(beta2 + LANDAU_MODE)
    x = kappa * scale  # Landau's mode lies xi ln(x) above the mean, which the quartic term takes back
    linear, square = _fitted(MODE_TERMS, beta2)
    linear_slope, square_slope = (b + 2.0 * c * beta2 for _, b, c in MODE_TERMS)

    # A nearly Gaussian peak lies below the mean by half its third cumulant over its variance, which is lag * W_max.
    inverse = 1.0 / (2.0 - beta2)
    lag, lag_slope = (0.5 - beta2 * (1 / 3)) * inverse, inverse * inverse * (-1 / 6)
    cube, cube_slope = 4.0 * scale * lag, 4.0 * scale * (lag + lag_slope)

    quartic = _quartic(x, linear, square, cube)
    shift, factor = 0.25 * xp.log(quartic), 0.25 * x / quartic
    by_log_x = factor * (linear + x * (2.0 * square + x * (3.0 * cube + 4.0 * x)))
    by_terms = factor * (linear_slope + x * (square_slope + x * cube_slope))
    weight, weight_slope = onset(kappa)
    return Shift(weight * shift, weight * by_log_x + weight_slope * shift, weight * (by_log_x + by_terms))


def peak_width(xp: Functions, kappa: Value, beta2: Value) -> Value:
    """The sigma of the Gaussian with the peak's full width at half maximum, in units of xi."""
    x = kappa * LANDAU_WIDTH**2 / (1.0 - 0.5 * beta2)  # Landau's variance over Bohr's
    weight, _ = onset(kappa)
    return LANDAU_WIDTH * xp.exp(-0.125 * weight * xp.log(_quartic(x, *_fitted(WIDTH_TERMS, beta2))))
