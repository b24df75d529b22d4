"""How a track's propagation ends."""

import enum

RUNNING = -1  # inside a backend only


class Status(enum.IntEnum):
    """The values of ``Result.status``."""

    ok = 0
    not_reached = 1
    stopped = 2
    left_field = 3
    step_limit = 4
    invalid_input = 5
    singular = 6
    left_detector = 7
    turn_limit = 8


MEANING = {
    Status.ok: "arrived",
    Status.not_reached: "no crossing within path_limit; check the direction",
    Status.stopped: "ranged out in material",
    Status.left_field: "left the map; outside = zero carries on in no field",
    Status.step_limit: "too many steps; raise max_steps or the tolerance",
    Status.invalid_input: "a non-finite value, theta outside [0, pi], or a matrix that is no covariance",
    Status.singular: "arrived, but the Jacobian does not exist there; later legs go on",
    Status.left_detector: "navigated until it left the box around the detector",
    Status.turn_limit: "navigated for max_turns; raise that to follow loopers further",
}
