"""From a leg's free state and 7x7 Jacobian to its row of the result, and to the bound state that starts the next."""

import math

from gpuprop.basics.algebra import (
    NULL,
    ZERO,
    Flag,
    Functions,
    Matrix,
    Value,
    Vec,
    all_finite,
    inner,
    product,
    sandwich,
    symmetric,
    transpose,
    upper_half,
)
from gpuprop.basics.records import Record, branch, compute_early, leaves, mapped
from gpuprop.formulae.alignment import relative_motions
from gpuprop.formulae.columns import FREE_COLUMNS, LOCAL_COLUMNS, LOSS, columns_of, field_columns
from gpuprop.formulae.covariance import transport_covariance
from gpuprop.formulae.departure import no_fallback
from gpuprop.formulae.destination import Destination
from gpuprop.formulae.kinematics import Species, time_rate_of
from gpuprop.formulae.layer import path_through
from gpuprop.formulae.leg import Leg
from gpuprop.formulae.stages import Basis, BoundState, Column, FallbackFrame, LegEnd, MergedLegs, Plan, Row, Variation
from gpuprop.status import Status

OK, INVALID, SINGULAR = float(Status.ok), float(Status.invalid_input), float(Status.singular)


class LegJacobian:
    """The factors of the paper's equation 9, for one leg."""

    def __init__(self, xp: Functions, plan: Plan, species: Species, leg: Leg, end: LegEnd) -> None:
        self._xp, self._plan, self._end, state = xp, plan, end, end.ending.state
        self._columns = dict(zip(columns_of(plan), end.columns or [], strict=True))
        time_rate = time_rate_of(xp, state.qop, species).value if plan.time else ZERO
        by_path = Variation(*end.ending.by_path, time_rate)
        self._surface, self._time_rate = leg.surface, time_rate
        self.destination = Destination(xp, plan, leg.surface, state.position, state.direction, by_path)
        if end.layer:
            by_log_length = end.layer.by_log_length

            def through_layer() -> Column:
                path = path_through(xp, leg.surface, leg.thickness, state)
                return Column(path.log_by_position * by_log_length, path.log_by_direction * by_log_length)

            self._layer_loss_by = branch(xp, by_log_length != 0.0, through_layer, Column(NULL, NULL))
            compute_early(xp, self._layer_loss_by)

    def _column(self, name: str) -> Variation:
        """What a unit of one thing at the start does at the end of the path."""
        end, column = self._end, self._columns[name]
        if name != "qop":
            return Variation(*column)
        return Variation(*column, end.ending.qop_by_qop, end.time.by_qop if end.time else ZERO)

    def transport(self, variation: Variation) -> Variation:
        """The Jacobian at fixed path length, times a variation at the start: the first term of equation 14."""
        end, weights = self._end, [*variation.position, *variation.direction, variation.qop]
        moved = [inner(row, weights) for row in self.free_jacobian()]
        time = variation.time + end.time.by_qop * variation.qop if end.time else ZERO
        return Variation(Vec(*moved[:3]), Vec(*moved[3:6]), moved[6], time)

    def transported(self, basis: Basis) -> list[Variation]:
        """What each local parameter at the start does at the end of the path."""
        starts = basis.variations(self._plan.size)
        if self._plan.local_columns:
            return [*map(self._column, LOCAL_COLUMNS), *starts[len(LOCAL_COLUMNS) :]]  # the time changes only itself
        moved = [self.transport(start) for start in starts]
        compute_early(self._xp, transpose([leaves(each) for each in moved]))  # each row is read once, and dropped
        return moved

    def free_jacobian(self) -> Matrix:
        return transpose([leaves(self._column(name)[:3]) for name in FREE_COLUMNS])

    def to_local(self, variation: Variation) -> list[Value]:
        variation, layer = self.destination.correct(variation), self._end.layer
        if layer:
            by_position, by_direction = self._layer_loss_by
            by_length = by_position.dot(variation.position) + by_direction.dot(variation.direction)
            variation = variation._replace(qop=layer.by_qop * variation.qop + by_length)
        return self.destination.project(variation)

    def _by_energy_loss(self) -> list[Value]:
        """In uniform material, a larger loss has the effect on q/p of a path that is longer in proportion."""
        end, variation = self._end, Variation()
        if LOSS in self._columns:
            path, rate = end.ending.path_length, end.ending.by_path.qop
            time = self._xp.where(rate == 0.0, 0.0, path * self._time_rate - end.time.value) if end.time else ZERO
            variation = Variation(*self._columns[LOSS], path * rate, time)
        local = self.to_local(variation)
        if end.layer:
            local[4] = local[4] + end.layer.by_log_length
        return local

    def by_scales(self) -> Matrix:
        """A column for each part of the field, and then one for the loss."""
        columns = [self.to_local(self._column(name)) for name in field_columns(self._columns)]
        columns += [self._by_energy_loss()] if self._plan.by_energy_loss else []
        return mapped(lambda value: 0.0 if value is ZERO else value, transpose(columns))

    def by_alignment(self) -> Matrix:
        """Slopes turn with their surface, but phi and theta do not."""
        destination, (position, direction, _), columns = self.destination, self._end.ending.state, []
        for motion in relative_motions(self._xp, self._surface, destination.arrival, position, direction):
            turned = Variation() if self._plan.slopes_out else Variation(direction=motion.direction)
            columns.append([a - b for a, b in zip(self.to_local(motion), destination.project(turned), strict=True)])
        return transpose(columns)

    def noise(self) -> Matrix:
        """The covariance that the volume and the layer add."""
        size, layer = self._plan.size, self._end.layer
        noise = [[ZERO] * size for _ in range(size)]
        if added := self._end.noise:
            by_axis = transpose([self.to_local(Variation(*axis)) for axis in added.axes])
            noise = sandwich(by_axis, symmetric(added.covariance))
        if layer:
            for i, row in enumerate(self.destination.scattering, start=2):
                for j, share in enumerate(row, start=2):
                    noise[i][j] = noise[i][j] + layer.angle_variance * share
            noise[4][4] = noise[4][4] + layer.qop_variance
        return noise


def _merged(xp: Functions, before: MergedLegs, own: MergedLegs, jacobian: Matrix | None) -> MergedLegs:
    """The legs before, followed by this one."""

    def noise() -> Matrix | None:
        carried = before.noise and upper_half(sandwich(jacobian or [], symmetric(before.noise)))
        return mapped(lambda a, b: a + b, own.noise, carried)

    def by_scales() -> Matrix | None:
        carried = before.by_scales and product(jacobian or [], before.by_scales)
        return mapped(lambda a, b: a + b, own.by_scales, carried)

    def joined(last: Matrix | None, first: Matrix | None) -> Matrix | None:
        return last and branch(xp, is_open, lambda: product(last or [], first or []), last)

    is_open = before.is_open != 0.0
    return MergedLegs(
        is_open=1.0,
        noise=branch(xp, is_open, noise, own.noise),
        jacobian=joined(own.jacobian, before.jacobian),
        transport_jacobian=joined(own.transport_jacobian, before.transport_jacobian),
        by_scales=branch(xp, is_open, by_scales, own.by_scales),
        path_length=before.path_length + own.path_length,
        steps=before.steps + own.steps,
    )


def arrive(
    xp: Functions,
    plan: Plan,
    species: Species,
    leg: Leg,
    bound: BoundState,
    end: LegEnd,
    has_row: Flag,
) -> tuple[Row, BoundState | None]:
    factors = LegJacobian(xp, plan, species, leg, end)
    destination, status = factors.destination, end.ending.status
    state = end.ending.state._replace(qop=end.layer.qop) if end.layer else end.ending.state
    time = bound.time + end.time.value if end.time else None
    parameters = [*destination.coordinates, state.qop, time][: plan.size]

    noise: Matrix | None = factors.noise() if plan.noise else None
    if plan.volume_noise:  # its inputs are many, and are then dropped before the Jacobian's are read
        compute_early(xp, noise and upper_half(noise))
    jacobian: Matrix | None = None
    covariance = covariance_valid = None
    if bound.basis:
        columns = [factors.to_local(variation) for variation in factors.transported(bound.basis)]
        compute_early(xp, columns)
        jacobian = transpose(columns)
    if jacobian and bound.covariance:
        covariance, indefinite = transport_covariance(xp, jacobian, symmetric(bound.covariance))
        covariance = mapped(lambda a, b: a + b, covariance, noise) if noise else covariance
        was_valid = 1.0 if bound.covariance_valid is None else bound.covariance_valid
        covariance_valid = xp.where(indefinite & (status == OK), 0.0, was_valid)
        status = xp.where(covariance_valid == 0.0, INVALID, status)
    free = factors.free_jacobian() if plan.transport_jacobian else None
    own = jacobian
    if jacobian and bound.fallback:
        taken, by_local = bound.fallback
        own = branch(xp, taken != 0.0, lambda: product(jacobian or [], by_local), jacobian)
    whole = MergedLegs(
        is_open=1.0,
        noise=noise and upper_half(noise),
        jacobian=own if plan.jacobian else None,
        transport_jacobian=free,
        by_scales=factors.by_scales() if plan.scales else None,
        path_length=end.ending.path_length,
        steps=end.ending.steps,
    )
    if bound.merged:
        whole = _merged(xp, bound.merged, whole, jacobian)
    jacobian, noise = whole.jacobian or jacobian, whole.noise and symmetric(whole.noise)

    # Whatever is not finite in the Jacobian or the noise shows among the variances.
    to_check = [row[i] for i, row in enumerate(covariance)] if covariance else leaves([jacobian, noise])
    regular = all_finite([*parameters, *to_check]) & destination.regular if to_check else all_finite(parameters)
    status = xp.where((status == OK) & ~regular, SINGULAR, status)

    def kept(where: Flag, quantity: Record) -> Record:
        return mapped(lambda value: xp.where(where, 0.0 if value is ZERO else value, math.nan), quantity)

    ok, stepped = status == OK, status != INVALID
    arrived = ok | (status == SINGULAR)
    by_scales = whole.by_scales or []
    row = Row(
        parameters=kept(arrived, parameters),
        jacobian=kept(ok, jacobian) if plan.jacobian else None,
        covariance=kept(ok, covariance),
        noise=kept(ok, noise),
        transport_jacobian=kept(arrived, whole.transport_jacobian),
        by_field=kept(ok, [each[: plan.field_parts] for each in by_scales]) if plan.field_parts else None,
        by_energy_loss=kept(ok, [each[-1] for each in by_scales]) if plan.by_energy_loss else None,
        by_alignment=kept(ok, factors.by_alignment()) if plan.by_alignment else None,
        free_parameters=kept(stepped, state),
        path_length=kept(stepped, whole.path_length),
        steps=xp.where(stepped, whole.steps, 0.0),
        status=status,
    )
    if not plan.chained:
        return row, None
    falls_back = ~destination.regular & has_row if plan.merges_legs else ~destination.regular
    fallback = bound.fallback and branch(
        xp, falls_back, lambda: FallbackFrame(1.0, destination.by_local()), no_fallback(plan.size)
    )
    merged = bound.merged and whole._replace(
        is_open=xp.where(has_row, 0.0, 1.0),
        path_length=xp.where(has_row, 0.0, whole.path_length),
        steps=xp.where(has_row, 0.0, whole.steps),
    )
    basis = bound.basis and destination.basis()
    return row, BoundState(basis, covariance and upper_half(covariance), covariance_valid, time, fallback, merged)
