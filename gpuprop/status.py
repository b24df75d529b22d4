"""How a track's propagation ends."""

import enum

RUNNING = -1  # inside a backend only


class Status(enum.IntEnum):
    """How a row of a result ended: the values of ``Result.status``.

    ok (0): it arrived on its target.
    not_reached (1): it did not cross the target within ``path_limit``.
    stopped (2): material slowed it to a beta gamma below 0.1.
    left_field (3): it left the field map. With ``outside="zero"`` it would go on in no field.
    step_limit (4): it needed more than ``max_steps`` steps, or the step size underflowed.
    invalid_input (5): a value is not finite, theta is outside [0, pi], or the covariance is indefinite.
    singular (6): it arrived, but its Jacobian does not exist there. Later legs go on.
    left_detector (7): it was navigated out of the box around the detector, which is a normal end.
    turn_limit (8): it was navigated for ``max_turns`` turns, which is a normal end too.
    underdetermined (9): its hits do not determine all the parameters of a fit.
    not_converged (10): its fit did not settle.

    A row with a code from 1 to 4 has only its path length and its free parameters, which say where the track ended.

    The rows of a failed track's later targets repeat its status.

    A Jacobian does not exist where theta is 0 or pi, where a track is tangent to its surface, or at the centre of a
    disc. Such a row keeps its parameters, and is ``ok`` if the run needs no Jacobian, covariance or noise. The
    covariance is carried past it, and the next row's Jacobian starts from its parameters.

    A covariance is invalid if its triangles differ by over 1e-4 as correlations, if a row with no variance is not zero,
    or if it gives a negative variance at the target. So is one whose correlation matrix has an eigenvalue below -0.02,
    a margin that admits the rounding of float32 or of lossy compression. A massless charged particle is invalid in
    material.

    >>> gp.Status(2).name
    'stopped'
    >>> np.array([0, 2, 0]) == gp.Status.ok
    array([ True, False,  True])
    """

    ok = 0
    not_reached = 1
    stopped = 2
    left_field = 3
    step_limit = 4
    invalid_input = 5
    singular = 6
    left_detector = 7
    turn_limit = 8
    underdetermined = 9
    not_converged = 10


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
    Status.underdetermined: "too few hits, or hits that do not determine all the parameters",
    Status.not_converged: "the fit did not settle; check that the hits are one track's, in order along it",
}
