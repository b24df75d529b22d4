"""A thin layer on the target, which a track crosses as it arrives."""

from gpuprop.basics.algebra import NULL, ZERO, Functions, Value, Vec
from gpuprop.basics.constants import SLOWEST
from gpuprop.formulae import fluctuations
from gpuprop.formulae.departure import Variation
from gpuprop.formulae.energy_loss import Kinematics
from gpuprop.formulae.most_probable import cross_layer
from gpuprop.formulae.plan import Plan, Values, frame_of
from gpuprop.materials.material import Coefficients
from gpuprop.status import RUNNING, Status
from gpuprop.surfaces.frame import LayerPath


def signed_path(xp: Functions, plan: Plan, values: Values) -> LayerPath:
    """The way through the target's layer, with a negative length going backward."""
    state, frame = values["end.state"], frame_of(xp, plan, values, "target")
    path = frame.layer_path(Vec(*state[:3]), Vec(*state[3:6]), values["thickness"][0])
    return path._replace(length=values["start.sense"][0] * path.length)


def enter_layer(xp: Functions, plan: Plan, values: Values) -> Values:
    """The start of a straight run through the layer, so that its mean loss is as exact as a volume's."""
    (status,) = values["end.status"]
    return {
        "layer_start.state": [0.0, 0.0, 0.0, 1.0, 0.0, 0.0, values["end.state"][6]],
        "layer_start.center": [0.0] * 3,
        "layer_start.axis": [0.0] * 3,
        "layer_start.size": [signed_path(xp, plan, values).length],
        "layer_start.status": [xp.where(status == float(Status.ok), float(RUNNING), status)],
        **{f"layer_start.{name}": values[f"start.{name}"] for name in ("mass", "charge", "sense")},
    }


class Layer:
    """What the layer does: ``qop`` and ``status`` behind it, the change of q/p to first order, and the noise."""

    def __init__(self, xp: Functions, plan: Plan, values: Values) -> None:
        self._xp, self._plan = xp, plan
        self._material = Coefficients(*values["layer_material"])
        self._particle = values["start.mass"][0], values["start.charge"][0]
        self._path = signed_path(xp, plan, values)
        self._first = Kinematics(xp, values["end.state"][6], *self._particle)
        self.qop, (self.status,) = values["layer_end.state"][6], values["layer_end.status"]
        (self._by_qop,) = values["layer_end.qop_by_qop"]
        self._by_log_length = values["layer_end.by_path"][6] * self._path.length
        if plan.layer == "most_probable":
            self._lose_most_probable(values["end.status"][0])

    def _lose_most_probable(self, status: Value) -> None:
        """Puts the mode in place of the mean loss."""
        xp, first, length = self._xp, self._first, self._path.length
        last, by_energy, by_log_length = cross_layer(xp, first, length, self._material, self._plan.electron)
        # A heavy ion's mode is so near its mean that the error of the mode's quadrature could lift it above.
        above_mean = (self.status == float(Status.ok)) & (length * (abs(last.qop) - abs(self.qop)) > 0.0)
        unchanged = (first.charge == 0.0) | (first.qop == 0.0)

        def choose(without_loss: Value, mean: Value, mode: Value) -> Value:
            return xp.where(unchanged, without_loss, xp.where(above_mean, mean, mode))

        self.qop = choose(first.qop, self.qop, last.qop)
        self._by_qop = choose(1.0, self._by_qop, by_energy * last.qop_by_energy / first.qop_by_energy)
        self._by_log_length = choose(0.0, self._by_log_length, by_log_length * last.qop_by_energy)
        survives = unchanged | above_mean | ((last.beta_gamma >= SLOWEST) & (first.beta_gamma >= SLOWEST))
        self.status = xp.where((status != float(Status.ok)) | survives, status, float(Status.stopped))

    def vary(self, variation: Variation) -> Variation:
        qop = self._by_qop * variation.qop
        if variation.position is not NULL or variation.direction is not NULL:
            _, by_position, by_direction = self._path
            log_length = by_position.dot(variation.position) + by_direction.dot(variation.direction)
            qop = qop + self._by_log_length * log_length
        return variation._replace(qop=qop)

    def variances(self, sin_theta: Value, scattering: Value, straggling: Value) -> list[Value]:
        """What the layer adds to the variances of the local parameters, given a weight of 0 or 1 for each effect."""
        xp, first, material, electron = self._xp, self._first, self._material, self._plan.electron
        last, length = Kinematics(xp, self.qop, *self._particle), abs(self._path.length)
        rates = [fluctuations.scattering_rate(xp, k, material) for k in (first, last)]
        angle = length * xp.sqrt(rates[0] * rates[1]) * fluctuations.highland_factor(xp, first, last, length, material)
        if self._plan.layer == "mean":
            ends = [length * fluctuations.straggling_rate(xp, k, material, electron) for k in (first, last)]
        else:
            ends = [fluctuations.peak_variance(xp, k, length, material, electron) for k in (first, last)]
        qop = 0.5 * (ends[0] * self._by_qop * self._by_qop + ends[1])
        angle = scattering * angle
        return [ZERO, ZERO, angle / (sin_theta * sin_theta), angle, straggling * qop, ZERO]
