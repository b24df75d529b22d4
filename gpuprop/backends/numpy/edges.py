"""The field jumps at a map's edge: a shifted track meets it earlier or later, and so bends for another length."""

import numpy as np

from gpuprop.backends.numpy.cells import RzCell, XyzCell
from gpuprop.backends.numpy.crossing import negated
from gpuprop.backends.numpy.magnets import Cell, SumCell, has_bit
from gpuprop.backends.numpy.noise import transport_noise
from gpuprop.backends.numpy.state import PropagationState, as_state
from gpuprop.backends.options import Integration
from gpuprop.basics.algebra import NULL, ZERO, Value, Vec
from gpuprop.basics.constants import TESLA
from gpuprop.basics.records import chosen
from gpuprop.formulae.columns import field_columns
from gpuprop.formulae.stages import State


def cross_edges(run: Integration, tracks: PropagationState, cell: Cell) -> None:
    position, started = Vec(*tracks.state[:3]), tracks.steps > 0
    if isinstance(cell, SumCell):
        for i, part in enumerate(cell.cells):
            if (crossed := started & (part.inside != has_bit(tracks.inside, i))).any():
                _jump(run, tracks, i, crossed, part.inside, part.edges(position), Vec(*part.at(position, crossed)[0]))
        tracks.inside[...] = cell.bits
    elif run.variant.outside_zero:
        assert isinstance(cell, XyzCell | RzCell)
        if (crossed := started & (cell.inside != tracks.inside)).any():
            _jump(run, tracks, 0, crossed, cell.inside, cell.edges(position), cell.at(position).value)
        tracks.inside[...] = cell.inside


def _jump(
    run: Integration,
    tracks: PropagationState,
    part: int,
    crossed: Value,
    enters: Value,
    edges: list[tuple[Vec, Value]],
    field: Vec,
) -> None:
    _, direction, qop = as_state(tracks.state)
    (normal, height), *others = edges
    for other, other_height in others:
        normal, height = chosen(np, height > other_height, normal, other), np.maximum(height, other_height)
    incidence = normal.dot(direction)
    usable = crossed & (abs(incidence) > 1e-6)
    curvature = direction.cross(field) * negated(~enters, TESLA * qop * (tracks.species.charge != 0))
    jump = chosen(np, usable, curvature * (1 / incidence), Vec(0, 0, 0))

    def linear_map(v: State) -> State:
        return State(v.position, v.direction + jump * normal.dot(v.position), v.qop)

    tracks.transport(linear_map)
    # The step ended a little off the edge; that stretch had the wrong side's curvature.
    turned = direction + jump * height
    if names := field_columns(run.variant.columns):
        tracks.add_to_column(run, names[part], NULL, jump * height)
    if len(tracks.noise):  # the jump shifts no varied track, so all stay in the curvilinear plane
        transport_noise(tracks, usable, linear_map, State(turned, NULL, ZERO))
    tracks.state[3:6] = list(turned)
