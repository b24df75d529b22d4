"""From a backend's free state and 7x7 Jacobian to local parameters, the 5x5 Jacobian and J C J^T."""

import math

from gpuprop.basics.algebra import (
    NULL,
    ZERO,
    Functions,
    Matrix,
    Value,
    Vec,
    all_finite,
    inner,
    sandwich,
    split,
    symmetric,
    transpose,
)
from gpuprop.basics.constants import LIGHT_SPEED
from gpuprop.formulae.departure import Variation, local_to_free
from gpuprop.formulae.energy_loss import Kinematics
from gpuprop.formulae.fluctuations import highland_factor
from gpuprop.formulae.layer import Layer
from gpuprop.formulae.plan import Plan, Values, frame_of
from gpuprop.materials.material import Coefficients
from gpuprop.status import Status

POLE = 1e-14  # sin(theta) at which phi is lost in rounding
TANGENT = 1e-12  # the same for dF/ds
ASYMMETRY = 1e-4  # of a correlation: files round the two halves of a covariance separately
# How far below zero an eigenvalue of the correlations may lie. Rounding to a mantissa of 7 bits can do this much.
INDEFINITE = 0.02
RESOLUTION = 1e-13  # a variance in which the terms cancel to less than this part of their size is lost in rounding


class Destination:
    """The track on its target: local parameters, and the linear map from a free variation to theirs."""

    def __init__(self, xp: Functions, plan: Plan, values: Values) -> None:
        state, by_path = values["end.state"], values["end.by_path"]
        position, self._direction = Vec(*state[:3]), Vec(*state[3:6])
        self._arrival = arrival = frame_of(xp, plan, values, "target").arrive(position, self._direction)
        self._size = plan.size
        self.layer = Layer(xp, plan, values) if plan.layer else None
        self.status = self.layer.status if self.layer else values["end.status"][0]
        qop = xp.where(self.status == float(Status.ok), self.layer.qop, state[6]) if self.layer else state[6]
        self.free_parameters = [*state[:6], qop]

        nx, ny, nz = self._direction
        self.sin_theta = xp.sqrt(nx * nx + ny * ny)
        self._inverse_sin = 1.0 / self.sin_theta
        self.parameters = [arrival.l0, arrival.l1, xp.arctan2(ny, nx), xp.arctan2(self.sin_theta, nz), qop]
        time_by_path = ZERO
        if plan.time:
            self.parameters.append(values["parameters"][5] + values["end.time"][0])
            time_by_path = kinematics(xp, values, "end").inverse_beta * (1.0 / LIGHT_SPEED)

        self._by_path = Variation(Vec(*by_path[:3]), Vec(*by_path[3:6]), by_path[6], time_by_path)
        crossing_rate = self._constraint(self._by_path)
        self._path_by_constraint = -1.0 / crossing_rate
        self.regular = (self.sin_theta > POLE) & (abs(crossing_rate) > TANGENT)

    def _constraint(self, variation: Variation) -> Value:
        by_position, by_direction = self._arrival.constraint_by_position, self._arrival.constraint_by_direction
        return by_position.dot(variation.position) + by_direction.dot(variation.direction)

    def correct(self, variation: Variation) -> Variation:
        """The paper's constraint correction: a varied track meets F = 0 after ds = -dF / (dF/ds) more."""
        ds = self._path_by_constraint * self._constraint(variation)
        if ds is ZERO:
            return variation
        return Variation(*(part + rate * ds for part, rate in zip(variation, self._by_path, strict=True)))

    def to_local(self, variation: Variation) -> list[Value]:
        variation = self.correct(variation)
        position, turn, qop, time = self.layer.vary(variation) if self.layer else variation
        n, inverse = self._direction, self._inverse_sin
        return [
            self._arrival.l0_by_position.dot(position),
            self._arrival.l1_by_position.dot(position),
            (n.x * turn.y - n.y * turn.x) * (inverse * inverse),
            (n.x * turn.x + n.y * turn.y) * (n.z * inverse) - self.sin_theta * turn.z,
            qop,
            time,
        ][: self._size]


def kinematics(xp: Functions, values: Values, where: str) -> Kinematics:
    return Kinematics(xp, values[f"{where}.state"][6], values["start.mass"][0], values["start.charge"][0])


def transport(plan: Plan, values: Values, variation: Variation) -> Variation:
    """The fixed-path Jacobian times a variation at the start."""
    weights = [*variation.position, *variation.direction, variation.qop]
    moved = [inner(row, weights) for row in transpose(split(values["end.columns"], 6))]
    time = variation.time + values["end.time"][1] * variation.qop if plan.time else ZERO
    return Variation(Vec(*moved[:3]), Vec(*moved[3:]), values["end.qop_by_qop"][0] * variation.qop, time)


def leg_noise(xp: Functions, plan: Plan, values: Values, destination: Destination) -> Matrix:
    """The covariance that the volume and the layer add, in local parameters."""
    scattering, straggling = values["noise_weights"]
    noise = [[ZERO] * plan.size for _ in range(plan.size)]
    if plan.material:
        ends = kinematics(xp, values, "start"), kinematics(xp, values, "end")
        material, length = Coefficients(*values["volume_material"]), abs(values["end.path_length"][0])
        weight = scattering * highland_factor(xp, *ends, length, material)
        free = [
            weight * a + straggling * b for a, b in zip(values["end.scattering"], values["end.straggling"], strict=True)
        ]
        units = [Vec(*(1.0 if i == j else ZERO for j in range(3))) for i in range(3)]
        basis = [*map(Variation, units), *(Variation(NULL, unit) for unit in units), Variation(qop=1.0)]
        noise = sandwich(transpose([destination.to_local(variation) for variation in basis]), split(free, 7))
    if destination.layer:
        variances = destination.layer.variances(destination.sin_theta, scattering, straggling)
        for i in range(plan.size):
            noise[i][i] = noise[i][i] + variances[i]
    return noise


def nearly_semidefinite(matrix: Matrix) -> Value:
    """Whether all pivots are positive in the LDL^T decomposition of C + INDEFINITE diag(C)."""
    size = len(matrix)
    lower = [list(row[: i + 1]) for i, row in enumerate(matrix)]
    for i in range(size):
        lower[i][i] = (1.0 + INDEFINITE) * lower[i][i] + 1e-200  # a row of zeros passes
    positive = lower[0][0] > 0.0
    for k in range(size - 1):
        inverse = 1.0 / lower[k][k]
        for i in range(k + 1, size):
            factor = lower[i][k] * inverse
            for j in range(k + 1, i + 1):
                lower[i][j] = lower[i][j] - factor * lower[j][k]
        positive = positive & (lower[k + 1][k + 1] > 0.0)
    return positive


def checked_covariance(given: Matrix) -> tuple[Matrix, Value]:
    """The symmetric part of a matrix, and whether it can be a covariance."""
    size = len(given)
    upper = [[given[i][i], *(0.5 * (given[i][j] + given[j][i]) for j in range(i + 1, size))] for i in range(size)]
    valid = all_finite(flatten(upper)) & nearly_semidefinite(symmetric(upper))
    for i in range(size):
        for j in range(i):
            difference = given[i][j] - given[j][i]
            valid = valid & (difference * difference <= ASYMMETRY**2 * given[i][i] * given[j][j])
    return symmetric(upper), valid


def carry_covariance(xp: Functions, jacobian: Matrix, given: Matrix) -> tuple[Matrix, Value]:
    """J C J^T, and where a variance comes out negative beyond rounding, which no covariance allows."""
    covariance = sandwich(jacobian, given)
    indefinite = None
    for i, row in enumerate(jacobian):
        scale = inner((x * x for x in row), (given[j][j] for j in range(len(row))))
        negative = covariance[i][i] < -1e-9 * scale
        indefinite = negative if indefinite is None else indefinite | negative
        # A variance of 0 beside covariances that are rounding errors would not pass as the next leg's input.
        covariance[i][i] = xp.where(covariance[i][i] < RESOLUTION * scale, RESOLUTION * scale, covariance[i][i])
    return covariance, indefinite


def flatten(matrix: Matrix) -> list[Value]:
    return [value for row in matrix for value in row]


def to_local(xp: Functions, plan: Plan, values: Values) -> Values:
    """The results of a leg."""
    destination = Destination(xp, plan, values)
    status, matrices = destination.status, {}
    ok, invalid = float(Status.ok), float(Status.invalid_input)
    if plan.noise:
        matrices["noise"] = leg_noise(xp, plan, values, destination)
    if plan.jacobian or plan.covariance:
        columns = [destination.to_local(transport(plan, values, start)) for start in local_to_free(xp, plan, values)]
        matrices["jacobian"] = transpose(columns)
    if plan.covariance:
        given, valid = checked_covariance(split(values["covariance"], plan.size))
        covariance, indefinite = carry_covariance(xp, matrices["jacobian"], given)
        status = xp.where(valid & ~(indefinite & (status == ok) & destination.regular), status, invalid)
        if plan.noise:
            covariance = split(
                [a + b for a, b in zip(flatten(covariance), flatten(matrices["noise"]), strict=True)], plan.size
            )
        matrices["covariance"] = covariance

    # Whatever is not finite in the Jacobian or the noise shows among the variances.
    if plan.covariance:
        telling = [row[i] for i, row in enumerate(matrices["covariance"])]
    else:
        telling = [value for matrix in matrices.values() for value in flatten(matrix)]
    regular = destination.regular & all_finite([*destination.parameters, *telling])
    status = xp.where((status == ok) & ~regular, float(Status.singular), status)

    def kept(where: Value, quantity: list[Value]) -> list[Value]:
        return [xp.where(where, 0.0 if value is ZERO else value, math.nan) for value in quantity]

    arrived, stepped = (status == ok) | (status == float(Status.singular)), status != invalid
    results = {name: kept(status == ok, flatten(matrix)) for name, matrix in matrices.items() if getattr(plan, name)}
    if plan.transport_jacobian:
        rows = [*transpose(split(values["end.columns"], 6)), [ZERO] * 6 + values["end.qop_by_qop"]]
        results["transport_jacobian"] = kept(arrived, flatten(rows))
    return {
        **results,
        "parameters": kept(arrived, destination.parameters),
        "free_parameters": kept(stepped, destination.free_parameters),
        "path_length": kept(stepped, values["end.path_length"]),
        "steps": [xp.where(stepped, values["end.steps"][0], 0.0)],
        "status": [status],
    }
