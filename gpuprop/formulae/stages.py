"""What the stages of a leg pass to each other.

depart -> Start, BoundState
for each leg:  integrate -> LegEnd;  arrive -> Row, and the next BoundState
"""

from typing import NamedTuple

from gpuprop.basics.algebra import NULL, ZERO, Matrix, Value, Vec
from gpuprop.formulae.kinematics import Species, TimeRate


class Plan(NamedTuple):
    """Everything that changes the formulae, as opposed to the numbers that go through them."""

    size: int  # of the parameter vector: 6 with time
    covariance: bool
    jacobian: bool
    transport_jacobian: bool
    noise: bool
    volume_noise: bool
    layers: bool
    chained: bool  # a track may have more than one leg
    merges_legs: bool = False  # a leg may have no row, and then counts as a part of the next
    slopes_in: bool = False  # the tracks have slopes for their angles
    slopes_out: bool = False
    adds_time: bool = False  # the tracks have five parameters, and start at exactly 0 ns
    local_columns: bool = False  # the integration starts its columns from the Basis, and not from the unit matrix
    field_parts: int = 0  # whose scales the rows have derivatives by
    by_energy_loss: bool = False
    volume_loss: bool = False  # that, and some leg runs through a volume
    by_alignment: bool = False
    cones: bool = False  # some start or target is one

    @property
    def scales(self) -> int:
        """How many there are of the field and the loss."""
        return self.field_parts + self.by_energy_loss

    @property
    def local_jacobian(self) -> bool:
        others = self.scales > 0 or self.by_alignment
        return self.jacobian or self.covariance or others or (self.merges_legs and self.noise)

    @property
    def derivatives(self) -> bool:
        return self.local_jacobian or self.transport_jacobian

    @property
    def given_size(self) -> int:
        return self.size - self.adds_time

    @property
    def time(self) -> bool:
        return self.size == 6


class State(NamedTuple):
    """The paper's free state g (equation 2). Components of shape (columns, tracks) make a matrix of them."""

    position: Vec
    direction: Vec
    qop: Value


class Variation(NamedTuple):
    """A small change of the free state and the time: one column of a Jacobian."""

    position: Vec = NULL
    direction: Vec = NULL
    qop: Value = ZERO
    time: Value = ZERO


class Column(NamedTuple):
    """A column of the free Jacobian, without its q/p row."""

    position: Vec
    direction: Vec


class Start(NamedTuple):
    state: State
    species: Species
    status: Value


class Basis(NamedTuple):
    """The free state's derivatives by the first four coordinates on a surface."""

    by_l0: Vec
    by_l1: Vec
    by_phi: Column
    by_theta: Column

    def variations(self, size: int) -> list[Variation]:
        moves = [Variation(self.by_l0), Variation(self.by_l1), Variation(*self.by_phi), Variation(*self.by_theta)]
        return [*moves, Variation(qop=1.0), Variation(time=1.0)][:size]


class FallbackFrame(NamedTuple):
    """Where the local parameters are singular, as phi is at a pole, the next leg starts from other coordinates."""

    taken: Value  # 1 or 0
    by_local: Matrix  # their derivatives by the local parameters, where it is taken


class MergedLegs(NamedTuple):
    """The product of the legs since the last row, such as those that end on passive material."""

    is_open: Value  # 1 if there are any; without, the matrices mean nothing
    noise: Matrix | None  # each row from the diagonal on
    jacobian: Matrix | None
    transport_jacobian: Matrix | None
    by_scales: Matrix | None  # a column for each part of the field, and then one for the loss
    path_length: Value
    steps: Value


class BoundState(NamedTuple):
    """A track's frame, covariance and time on the last surface that it crossed."""

    basis: Basis | None  # first, since the kernels read it from the top of the work array
    covariance: Matrix | None  # in the coordinates of the basis: each row from the diagonal on
    covariance_valid: Value | None  # 0 once the covariance has been found indefinite
    time: Value | None
    fallback: FallbackFrame | None
    merged: MergedLegs | None


class StateOnTarget(NamedTuple):
    """The track on its target, before any layer."""

    state: State
    by_path: State  # dg/ds, the paper's equation 19
    path_length: Value
    steps: Value
    status: Value
    qop_by_qop: Value


class LayerEffect(NamedTuple):
    """q/p behind a layer, with its derivatives, and the variances that the layer adds."""

    qop: Value
    by_qop: Value
    by_log_length: Value
    angle_variance: Value
    qop_variance: Value


class VolumeNoise(NamedTuple):
    """A volume's noise, in the plane across the track."""

    axes: list[State]  # what a unit of each does to the free state
    covariance: Matrix  # each row from the diagonal on


class LegEnd(NamedTuple):
    ending: StateOnTarget
    columns: list[Column] | None  # at fixed path length, in the order of columns_of
    time: TimeRate | None  # the leg's own, and its derivative by the first q/p
    noise: VolumeNoise | None
    layer: LayerEffect | None


class Row(NamedTuple):
    """One leg's part of a result."""

    parameters: list[Value]
    jacobian: Matrix | None
    covariance: Matrix | None
    noise: Matrix | None
    transport_jacobian: Matrix | None
    by_field: Matrix | None
    by_energy_loss: list[Value] | None
    by_alignment: Matrix | None
    free_parameters: State
    path_length: Value
    steps: Value
    status: Value
