"""A row without derivatives, from the state that the search had on its surface."""

from typing import NamedTuple

from gpuprop.basics.algebra import NULL, Functions, Value, all_finite
from gpuprop.basics.records import chosen
from gpuprop.formulae.arrival import OK, arrive
from gpuprop.formulae.kinematics import Species, TimeRate
from gpuprop.formulae.leg import Leg
from gpuprop.formulae.stages import BoundState, LegEnd, Plan, Row, State, StateOnTarget
from gpuprop.surfaces.frame import Placement, follows_track
from gpuprop.surfaces.kinds import START_KINDS, by_kind


class RowState(NamedTuple):
    """What the search keeps of a track at a row. The backends carry whatever is listed here to `found_row`."""

    state: State  # behind the layer
    path_length: Value  # since the last row, as are the steps
    steps: Value
    status: Value
    flight_time: Value  # since the track's start
    energy_lost: Value  # in the layer, if the track is simulated


def row_plan(plan: Plan) -> Plan:
    """Only what such a row depends on."""
    unused = dict.fromkeys(Plan._fields, False)
    return Plan(**unused)._replace(
        size=plan.size, slopes_out=plan.slopes_out, adds_time=plan.adds_time, cones=plan.cones
    )


def found_row(xp: Functions, plan: Plan, surface: Placement, kept: RowState, start_parameters: list[Value]) -> Row:
    """`plan` is a `row_plan`."""
    state, start_time = kept.state, [*start_parameters, 0.0][5] if plan.time else None
    ending = StateOnTarget(state, State(state.direction, NULL, 0.0), kept.path_length, kept.steps, kept.status, 1.0)
    end = LegEnd(ending, None, TimeRate(kept.flight_time, 0.0) if plan.time else None, None, None)
    leg, bound = Leg(surface, kept.path_length, 0.0, 0.0, 0.0, OK), BoundState(None, None, None, start_time, None, None)
    row, _ = arrive(xp, plan, Species(*[1.0] * len(Species._fields)), leg, bound, end, True)  # no derivative needs it

    # The search is on the surface only to the precision of its roots, and crosses coincident surfaces in one place.
    l0, l1 = row.parameters[:2]
    position = by_kind(xp, surface, lambda frame: frame.depart(l0, l1, state.direction).position, START_KINDS)
    position = chosen(
        xp, all_finite([*position]) & ~follows_track(surface.kind), position, row.free_parameters.position
    )
    return row._replace(free_parameters=row.free_parameters._replace(position=position))
