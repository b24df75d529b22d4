"""The Kalman smoother of a track's deviation from its reference, with no prior.

It is the square-root information filter of Dyer and McReynolds, run from the last hit to the start:

    for each hit, last first:  filter_hit -> Information, Gain
    solve_start -> Estimate
    perhaps both once more, with the noise scaled to the fitted momentum
    for each hit, first first: smooth_hit -> Estimate

Rows are only ever rotated, so chi2 is a sum of squares and every covariance is a matrix times its transpose. Singular
noise and strips need no special case.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gpuprop.basics.algebra import (
    ZERO,
    Functions,
    Matrix,
    Value,
    inner,
    product,
    sandwich,
    symmetric,
    total,
    transpose,
    upper_half,
)
from gpuprop.basics.records import chosen, mapped, refilled
from gpuprop.formulae.deviation import deviated
from gpuprop.formulae.factors import cholesky, identity, solve_lower, triangularised
from gpuprop.formulae.leg import Reader
from gpuprop.formulae.measurement import Measurement, Readout, is_given, residual_of

QOP, TIME = 4, 5
ROUNDING = 1e-11  # of a variance in the noise. Adding this much makes a singular matrix safe to factorise.
LEAST_NOISE = 1e-18  # mm^2, likewise
LEAST_SHARE = 1e-10  # of its own variance that a hit leaves to its residual, if the fit can do without it
UNKNOWN_TIME = 1e6  # ns: the error of a time that no hit measures
SETTLED = 0.05**2  # the chi2 of a step that is too small to matter


class HitOnReference(NamedTuple):
    """At the hit, deviation = jacobian . (the deviation before) + offset + noise."""

    jacobian: Matrix
    noise: Matrix
    offset: list[Value]
    reference: list[Value]
    measurement: Measurement
    readout: Readout


class FitStart(NamedTuple):
    reference: list[Value]
    kind: Value  # of its surface
    size: Value
    fixes_qop: Value  # 1 or 0
    scales_noise: Value  # likewise
    mass_per_charge: Value


class Information(NamedTuple):
    """What the later hits say of a deviation x: their chi2 is |R x - z|^2 + `chi2`, and each row is (R, z)."""

    rows: Matrix
    chi2: Value


class Gain(NamedTuple):
    """Given all hits and the deviation x before, the one at a hit is matrix . x + offset, with this covariance."""

    matrix: Matrix
    offset: list[Value]
    covariance: Matrix  # each row from the diagonal on


class Estimate(NamedTuple):
    deviation: list[Value]
    covariance: Matrix  # each row from the diagonal on


class TrackQuality(NamedTuple):
    chi2: Value
    step: Value  # the chi2 of the start's deviation itself
    other_charge: Value  # with a fixed q/p, how much lower chi2 would be with its other sign


class HitQuality(NamedTuple):
    """The hit minus the fit without it, and how far the reference is from the two."""

    l0: Value
    l1: Value
    var_l0: Value
    var_l1: Value
    chi2: Value
    miss: Value  # mm, from the hit
    turn: Value  # radians, from the fitted direction


class StartRow(NamedTuple):
    start_parameters: list[Value]
    start_covariance: Matrix
    track_quality: TrackQuality


class HitRow(NamedTuple):
    parameters: list[Value]
    covariance: Matrix
    hit_quality: HitQuality


class Whitened(NamedTuple):
    """A hit as independent measurements of unit variance: l0, l1 and perhaps the time."""

    rows: Matrix  # the derivatives by the deviation, and then the residual; zeros for what is not measured
    error: Matrix  # the lower factor of the covariance of l0 and l1
    miss: Value


def read_hit(read: Reader, size: int) -> HitOnReference:
    jacobian, noise = (refilled([[0.0] * size] * size, read(name)) for name in ("jacobian", "noise"))
    measurement, readout = Measurement(*read("measurement")), Readout(*read("readout"))
    return HitOnReference(jacobian, noise, read("offset"), read("reference"), measurement, readout)


def read_start(read: Reader) -> FitStart:
    row, size = read("start"), 1 - len(FitStart._fields)
    return FitStart(row[:size], *row[size:])


def no_information(size: int) -> Information:
    return Information([[0.0] * (size + 1) for _ in range(size)], 0.0)


def _squares(values: Sequence[Value]) -> Value:
    return inner(values, values)


def whitened_hit(xp: Functions, given: Measurement, readout: Readout, reference: list[Value]) -> Whitened:
    residual, size = residual_of(xp, readout, given, *reference[:2]), len(reference)
    rows, variances, misses = [], [], []
    for i, (value, variance, width) in enumerate(
        [(given.l0, given.var_l0, readout.width0), (given.l1, given.var_l1, readout.width1)]
    ):
        *by_local, miss = (xp.where(is_given(value), x, 0.0) for x in (*residual.by_local[i], residual.value[i]))
        rows.append([*by_local, *[ZERO] * (size - 2), miss])
        misses.append(miss / residual.per_mm[i])
        variance = xp.where(is_given(variance), variance, _squares([width * residual.per_mm[i]]))
        variances.append(xp.where(is_given(value), variance, 1.0))
    both = xp.where(is_given(given.l0 + given.l1 + given.cov_l0_l1), given.cov_l0_l1, 0.0)
    error, inverses = cholesky(xp, [[variances[0], both], [both, variances[1]]], [0.0, 0.0])
    rows = solve_lower(error, inverses, rows)
    if size > TIME:
        weight = 1.0 / xp.sqrt(given.var_t)
        timed = (xp.where(is_given(given.t), x, 0.0) for x in (weight, weight * (given.t - reference[TIME])))
        rows.append([*[ZERO] * TIME, *timed])
    return Whitened(rows, error, xp.sqrt(_squares(misses)))


def noise_factor(xp: Functions, noise: Matrix) -> Matrix:
    added = [ROUNDING * abs(row[i]) + (LEAST_NOISE if i < 2 else 1e-100) for i, row in enumerate(noise)]
    padded = [[x + added[i] if i == j else x for j, x in enumerate(row)] for i, row in enumerate(noise)]
    return cholesky(xp, padded, [0.5 * each for each in added])[0]


def filter_hit(xp: Functions, later: Information, hit: HitOnReference, scale: Value) -> tuple[Information, Gain]:
    """Adds a hit, and goes back along the leg that leads to it, whose noise is `scale` times as wide."""
    size = len(hit.reference)
    whitened = whitened_hit(xp, hit.measurement, hit.readout, hit.reference)
    measured = [[x * hit.measurement.used for x in row] for row in whitened.rows]
    rows = triangularised(xp, [*later.rows, *measured], size)
    chi2 = later.chi2 + _squares([row[size] for row in rows[size:]])

    # The noise is L w, where each w is measured as 0 +- 1. The unknowns are w, and the deviation before the leg.
    lower, known = mapped(lambda x: x * scale, noise_factor(xp, hit.noise)), [row[:size] for row in rows[:size]]
    right = [row[size] - inner(row[:size], hit.offset) for row in rows[:size]]
    carried = zip(product(known, lower), product(known, hit.jacobian), right, strict=True)
    priors = [[*row, *[ZERO] * (size + 1)] for row in identity(size)]
    rows = triangularised(xp, [*priors, *([*by_w, *by_x, z] for by_w, by_x, z in carried)], size)

    of_w = transpose([row[:size] for row in rows[:size]])
    spread = transpose(solve_lower(of_w, [1.0 / of_w[i][i] for i in range(size)], transpose(lower)))
    pulled = product(spread, [row[size:] for row in rows[:size]])
    gain = Gain(
        matrix=[[x - y for x, y in zip(*pair, strict=False)] for pair in zip(hit.jacobian, pulled, strict=True)],
        offset=[x + row[size] for x, row in zip(hit.offset, pulled, strict=True)],
        covariance=upper_half(product(spread, transpose(spread))),
    )
    return Information([row[size:] for row in rows[size:]], chi2), gain


def _state(
    xp: Functions, reference: list[Value], estimate: Estimate, kind: Value, size: Value
) -> tuple[list[Value], Matrix, Value]:
    moved = deviated(xp, reference, estimate.deviation, kind, size)
    return moved.parameters, sandwich(moved.by_deviation, symmetric(estimate.covariance)), moved.turn


def solve_start(xp: Functions, information: Information, start: FitStart) -> tuple[Estimate, StartRow]:
    """A parameter that the hits do not determine gets a variance that is huge, or not finite."""
    size = len(start.reference)
    given = [*information.rows, *([[*[ZERO] * TIME, 1.0 / UNKNOWN_TIME, ZERO]] if size > TIME else [])]
    order = [*range(QOP), *range(TIME, size), QOP]  # with q/p last, fixing it leaves the other rows as they are
    rows = triangularised(xp, [[*(row[i] for i in order), row[size]] for row in given], size)
    right, fixed = [row[size] for row in rows], start.fixes_qop > 0.0

    inverses = [1.0 / rows[i][i] for i in range(size)]
    inverses[-1] = xp.where(fixed, 0.0, inverses[-1])
    by_row = transpose(solve_lower(transpose([row[:size] for row in rows[:size]]), inverses, identity(size)))
    spread = [by_row[order.index(i)] for i in range(size)]
    estimate = Estimate([inner(row, right[:size]) for row in spread], upper_half(product(spread, transpose(spread))))

    of_qop = right[size - 1]
    flipped = of_qop + 2.0 * rows[size - 1][size - 1] * start.reference[QOP]
    quality = TrackQuality(
        chi2=information.chi2 + _squares([*right[size:], xp.where(fixed, of_qop, 0.0)]),
        step=_squares([*right[: size - 1], xp.where(fixed, 0.0, of_qop)]),
        other_charge=xp.where(fixed, of_qop * of_qop - flipped * flipped, 0.0),
    )
    parameters, covariance, _ = _state(xp, start.reference, estimate, start.kind, start.size)
    return estimate, StartRow(parameters, covariance, quality)


def noise_scale(xp: Functions, start: FitStart, row: StartRow) -> Value:
    """Scattering is in proportion to 1 / (beta p). The factor from the reference's to the fitted track's, or 1."""
    fitted, given = (
        abs(qop) * xp.sqrt(1.0 + _squares([qop * start.mass_per_charge]))
        for qop in (row.start_parameters[QOP], start.reference[QOP])
    )
    scale, matters = fitted / given, (start.scales_noise > 0.0) & (row.track_quality.step >= SETTLED)
    return xp.where(matters & (scale > 0.5) & (scale < 2.0), scale, 1.0)


def _unbiased(xp: Functions, hit: HitOnReference, estimate: Estimate, turn: Value) -> HitQuality:
    """With r the smoothed residual and S its covariance, the fit without the hit leaves S^-1 r, of covariance S^-1."""
    given, whitened = hit.measurement, whitened_hit(xp, hit.measurement, hit.readout, hit.reference)
    by_deviation, used = [row[:-1] for row in whitened.rows], given.used > 0.0
    count, sign = len(by_deviation), xp.where(used, -1.0, 1.0)
    smoothed = [[row[-1] - inner(row[:-1], estimate.deviation)] for row in whitened.rows]
    fitted = sandwich(by_deviation, symmetric(estimate.covariance))
    covariance = mapped(lambda unit, x: unit + sign * x, identity(count), fitted)

    lower, inverses = cholesky(xp, covariance, [LEAST_SHARE] * count)
    root = solve_lower(lower, inverses, identity(count))
    pulls = product(root, smoothed)
    without = product(transpose(root), pulls), product(transpose(root), root)
    residual, covariance = chosen(xp, used, without, (smoothed, covariance))

    values = [row[0] for row in product(whitened.error, residual[:2])]
    variances = sandwich(whitened.error, [row[:2] for row in covariance[:2]])
    exists = [is_given(x) & (inverses[0] * inverses[1] > 0.0) for x in (given.l0, given.l1)]
    kept = [xp.where(exists[i % 2], x, math.nan) for i, x in enumerate([*values, variances[0][0], variances[1][1]])]
    return HitQuality._make([*kept, total(row[0] * row[0] for row in pulls), whitened.miss, turn])


def smooth_hit(xp: Functions, before: Estimate, gain: Gain, hit: HitOnReference) -> tuple[Estimate, HitRow]:
    carried = upper_half(sandwich(gain.matrix, symmetric(before.covariance)))
    estimate = Estimate(
        [inner(row, before.deviation) + x for row, x in zip(gain.matrix, gain.offset, strict=True)],
        mapped(lambda a, b: a + b, carried, gain.covariance),
    )
    parameters, covariance, turn = _state(xp, hit.reference, estimate, hit.readout.kind, hit.readout.size)
    return estimate, HitRow(parameters, covariance, _unbiased(xp, hit, estimate, turn))
