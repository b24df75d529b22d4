"""The public calls in memory, which read names and files and leave the rest to the packages below."""

import functools
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

from gpuprop.alignment_result import Alignment
from gpuprop.detector.detector import Detector
from gpuprop.fields import Field
from gpuprop.fields.named import FieldLike, named_field
from gpuprop.fit_result import FitResult
from gpuprop.keywords import (
    ALIGN,
    FIT,
    NAVIGATE,
    PROPAGATE,
    RESOLUTION,
    SIMULATE,
    AlignKeywords,
    FitKeywords,
    NavigateKeywords,
    PropagateKeywords,
    ResolutionKeywords,
    SimulateKeywords,
)
from gpuprop.result import Result
from gpuprop.sequences import Sequences
from gpuprop.simulated_result import SimulatedResult
from gpuprop.surfaces import Surface
from gpuprop.tracks import Tracks, check_tracks
from gpuprop.transport.call_cache import propagate_cached
from gpuprop.transport.navigate import set_up_navigation
from gpuprop.transport.through import hit_modules, in_table_order

if TYPE_CHECKING:
    from gpuprop.io.hit_table import HitsLike

SurfaceLike = Surface | str | Mapping[str, object]


@PROPAGATE.document
def propagate(
    tracks: Tracks,
    target: SurfaceLike | Sequence[SurfaceLike] | Sequences,
    *,
    field: FieldLike,
    **options: Unpack[PropagateKeywords],
) -> Result:
    """Carry tracks to a target, with their Jacobians and covariances. Units are mm, GeV, tesla, ns and e.

    tracks: N tracks of P parameters (l0, l1, phi, theta, q/p, and the time if P is 6), or an earlier ``Result``.
    target: a surface, which is shared or has a row for each track; a list of K surfaces, taken in turn; or
        ``Sequences``. A surface may be named as on the command line: "cylinder:r=1000", "plane:z=50".
    field: what ``load_field`` returns, or "2T", (Bx, By, Bz), "none", "odd-approx" or a map's file. A file is read at
        every call, so use ``load_field`` in a loop.

    The ``Result`` has one row for each leg, track by track: M = N rows for one surface, and N * K for a list. It holds
    ``parameters`` (M, P), ``jacobian`` (M, P, P), ``path_length`` (M,) and ``status`` (M,), and ``covariance``
    (M, P, P) if the tracks have one. A track that fails gets a status, and raises nothing.

    A track within 1e-9 mm of its target has already arrived. A path-length target raises the default `path_limit` and
    `max_steps` as needed, but a limit that you give always holds.

    `start_layer` crosses the layer of the tracks' own surface, or the one that a navigated row has in its detector, as
    a part of the first leg. A result's file keeps no layers, so name the layer on the start surface again.

    A warning tells of scattering with no material, of a layer thicker than its radiation length or 100 mm, of a layer
    that is crossed twice without moving, and of singular rows along z. Results that stay on a GPU are not searched for
    the last.

    A muon of 1 GeV in 2 T moves on a circle of radius R = 1668 mm, and so reaches r = 1 m after 2 R asin(r / 2R):

    >>> tracks = gp.Tracks([[0, 0, 0, np.pi / 2, 1.0]], gp.Line(), covariance=1e-6 * np.eye(5))
    >>> result = gp.propagate(tracks, "cylinder:r=1000", field="2T", backend="numpy")
    >>> result.path_length.round(1).tolist(), result.ok.tolist(), result.covariance.shape
    ([1015.6], [True], (1, 5, 5))
    """
    surfaces = [_surface(each) for each in target] if isinstance(target, (list, tuple)) else _surface(target)
    return propagate_cached(tracks, surfaces, _field(field), options)


@NAVIGATE.document
def navigate(
    tracks: Tracks,
    detector: Detector | str | os.PathLike[str],
    *,
    field: FieldLike,
    through: "HitsLike | None" = None,
    to: SurfaceLike | None = None,
    **options: Unpack[NavigateKeywords],
) -> Result:
    """Carry tracks through a detector, and find the surfaces that they cross. Units are mm, GeV, tesla, ns and e.

    tracks, field: as for ``propagate``, with N tracks of P parameters.
    detector: a ``Detector`` or its file. A file is read at every call, so use ``read_detector`` in a loop.
    through: a table of hits, or its file, with the columns ``track`` (the index of a track) and ``geometry_id``. Each
        hit gets one row, in the table's order, even outside its surface's bounds. No other surface gets one.
    to: a target as for ``propagate``, or "geometry_id:99". Each track ends there, with a last row.

    The ``Result`` has one row for each of the M crossings, track by track and in order along the track. Besides the
    columns that ``propagate`` gives, such as ``parameters`` (M, P) and ``jacobian`` (M, P, P), it holds ``track``,
    ``geometry_id``, ``sensitive``, ``edge_distance`` (in mm) and ``x_over_x0``, each (M,). Its ``ends`` say how and
    where each of the N tracks ended.

    With `through`, a track ends as ``ok`` on its last hit, and `max_turns` counts only from there. A hit that it cannot
    reach, and all later ones, get the status that it ended with. A row has a negative ``path_length`` where overlapping
    modules are met in another order than the hits have. A surface that is listed twice is crossed twice. The row is at
    the first crossing within 5 mm of the bounds, plus 2% of the path so far and up to 25 mm, or else at the nearest
    miss. So a looper with poor parameters may get its row on a later turn. ``rows="all"``, `max_crossings` and margins
    are refused.

    The row on `to` has the ``geometry_id`` 2**64 - 1, unless an id named it. A track that fails on its way gets that
    row with its status, and only `max_crossings` ends a track without it.

    `margin_sigmas` needs a covariance or scattering. It runs the navigation three times, and is far slower still for
    soft tracks in a dense detector. It may lose a miss of a surface that is met at over 80 degrees from its normal. A
    near miss counts for `max_crossings`. The derivatives treat binned material as constant within each bin.

    >>> planes = [gp.Plane((x, 0, 0), (0, 1, 0), (0, 0, 1)) for x in (100, 250)]
    >>> tracks = gp.Tracks([[0, 0, 0, np.pi / 2, 1.0]], gp.Line())
    >>> result = gp.navigate(tracks, gp.Detector(planes), field="none", backend="numpy")
    >>> result.track.tolist(), result.path_length.round(1).tolist(), result.ends.crossings.tolist()
    ([0, 0], [100.0, 150.0], [2])
    """
    detector = _detector(detector)
    navigator = set_up_navigation(detector, _field(field), **options)
    target = _navigation_target(to, detector)
    if through is None:
        return navigator(tracks, to=target)
    from gpuprop.io.hit_table import read_hit_table

    hits = read_hit_table(through)
    check_tracks(tracks)
    result = navigator(tracks, through=hit_modules(detector, hits.track, hits.geometry_id, len(tracks)), to=target)
    return in_table_order(result, hits.track, len(tracks), target is not None)


@FIT.document
def fit(
    hits: Any,
    detector: Detector | str | os.PathLike[str],
    *,
    field: FieldLike,
    to: SurfaceLike | None = None,
    seeds: Tracks | None = None,
    **options: Unpack[FitKeywords],
) -> FitResult:
    """Fit a track to each set of hits, with a Kalman smoother that has no prior. Units are mm, GeV, tesla, ns and e.

    hits: H hits of N tracks, as ``read_hits`` returns them or takes them. A track's hits are listed along its way.
    detector, field: as for ``navigate``.
    to: where the tracks are wanted: a surface or its name, a point, or "geometry_id:99". It may lie before, among or
        behind the hits. By default it is the first hit's surface, ahead of its layer.
    seeds: N tracks to start the iteration from, in place of the fit's own guesses. They give the particles too.

    The ``Result`` has a row for each track, ascending in ``track``, with ``parameters`` (N, P), ``covariance``
    (N, P, P), and ``status``, ``chi2``, ``ndf`` and ``holes``, each (N,). P is 6 if hits have times, and else 5.
    Its ``hits`` have a row for each hit, in the input's order: the smoothed ``parameters`` (H, P) and ``covariance``,
    the unbiased ``residual`` (H, 2) with its ``residual_variance`` and ``chi2``, and whether the hit was ``used``.

    >>> planes = gp.Plane([(0, 0, z) for z in (0, 100, 200)], (1, 0, 0), (0, 1, 0), resolution=(0.1, 0.1))
    >>> hits = {"track": [7, 7, 7], "geometry_id": [0, 1, 2], "l0": [0.0, 1.3, 2.0], "l1": [0.0, 0.0, 0.0]}
    >>> fitted = gp.fit(hits, gp.Detector(planes), field="none", momentum=5, angles="slopes", backend="numpy")
    >>> fitted.parameters[0, [0, 2]].round(6).tolist(), fitted.chi2.round(6).tolist(), fitted.ndf.tolist()
    ([0.1, 0.01], [6.0], [2])
    """
    from gpuprop.fitting.fit import make_fitter
    from gpuprop.io.hits.read import read_hits

    detector = _detector(detector)
    return make_fitter(detector, _field(field), options)(read_hits(hits), _navigation_target(to, detector), seeds)


@RESOLUTION.document
def resolution(
    tracks: Tracks,
    detector: Detector | str | os.PathLike[str],
    *,
    field: FieldLike,
    to: SurfaceLike | None = None,
    **options: Unpack[ResolutionKeywords],
) -> FitResult:
    """The covariance that ``fit`` would give these N tracks, if every measuring surface that they cross had a hit.

    tracks, detector, field: as for ``navigate``. The detector needs resolutions.
    to: as for ``fit``. By default it is each track's start surface.

    The ``Result`` is that of a fit to hits which lie exactly on the tracks, with ``covariance`` (N, 5, 5) in mm,
    radians and e/GeV. Its ``track`` is the index of each input track, and its ``hits`` say what was crossed.

    >>> planes = gp.Plane([(0, 0, z) for z in (-150, -50, 50, 150)], (1, 0, 0), (0, 1, 0), resolution=(0.01, 0.01))
    >>> beam = gp.Tracks.from_momentum([0, 0, -200], [0, 0, 5], charge=1, angles="slopes")
    >>> expected = gp.resolution(beam, gp.Detector(planes), field="none", momentum=5, to="plane:z=0", backend="numpy")
    >>> (expected.covariance[:, 0, 0] ** 0.5).round(9).tolist()
    [0.005]
    """
    from gpuprop.fitting.fit import make_fitter
    from gpuprop.fitting.resolution import expected_fit

    detector = _detector(detector)
    fitter = make_fitter(detector, _field(field), options, RESOLUTION)
    return expected_fit(fitter, tracks, _navigation_target(to, detector))


@SIMULATE.document
def simulate(
    tracks: Tracks,
    detector: Detector | str | os.PathLike[str],
    *,
    field: FieldLike,
    to: SurfaceLike | None = None,
    **options: Unpack[SimulateKeywords],
) -> SimulatedResult:
    """Send N tracks through a detector with random scattering and energy loss, and smear their hits.

    tracks, detector, field, to: as for ``navigate``. The tracks start exactly as given, and a covariance is not used.

    The ``Result`` has the M true crossings and the ``ends`` that ``navigate`` gives, without derivatives. Each state
    is that behind the row's layer, and ``energy_lost`` (M,) is the loss in it, in GeV. ``hits`` has the measurements
    in mm, as ``fit`` takes them, and ``has_hit`` (M,) marks their rows. ``start`` has the tracks as they were given.
    There are no secondaries, decays or nuclear interactions.

    ``energy_lost`` includes what photons and fast electrons would carry away, so it is not the deposit. A hit has no
    time and no variances of its own, and a wire's l0 has its sign. A row in which the track stops gives no hit.

    If the tracks' ids repeat, their indices key the random numbers instead, with a warning. Two calls with one seed use
    the same numbers, so take another to go on from a row. Material is crossed in pieces that change q/p by at most 3%,
    and each counts towards `max_steps`. ``scattering="none"`` turns straggling off too, unless that is given.

    >>> planes = gp.Plane([(100, 0, 0), (200, 0, 0)], (0, 1, 0), (0, 0, 1), layer="Si", thickness=0.3, resolution=0.01)
    >>> tracks = gp.Tracks.from_momentum([0, 0, 0], [[1, 0, 0]] * 3, charge=1)
    >>> truth = gp.simulate(tracks, gp.Detector(planes), field="none", seed=1, backend="numpy")
    >>> truth.hits.track.tolist(), bool((truth.energy_lost > 5e-5).all())
    ([0, 0, 1, 1, 2, 2], True)
    """
    from gpuprop.simulation.simulator import make_simulator

    detector = _detector(detector)
    return make_simulator(detector, _field(field), options)(tracks, to=_navigation_target(to, detector))


@ALIGN.document
def align(
    hits: Any, detector: Detector | str | os.PathLike[str], *, field: FieldLike, **options: Unpack[AlignKeywords]
) -> Alignment:
    """Find the shifts (mm) and turns (radians) of a detector's sensitive surfaces that fit the hits of all tracks best.

    hits, detector, field: as for ``fit``. `momentum` and `sign` may be by track, ascending in ``track``.

    The ``Alignment`` has the ``geometry_id`` (K,) of the sensitive surfaces, their ``corrections`` (K, 6) and
    ``errors`` (K, 6) as ``Detector.moved`` takes them, and the moved ``detector``. If the tracks do not determine some
    combination of the free parameters, it raises ``InputError``, which names that and how to fix it.

    A parameter also counts as undetermined if its error would exceed 10 mm, 0.1 rad or a tenth of the field, or if over
    a quarter of what seems to measure it is only the error of the fitted tracks. A narrow beam does not give the sign
    of a tilt that is larger than its spread of angles. `outliers` acts only once the detector is nearly aligned.

    >>> planes = gp.Plane([(0, 0, z) for z in (0, 100, 200)], (1, 0, 0), (0, 1, 0), resolution=(0.1, 0.1))
    >>> hits = {"track": np.arange(16).repeat(3), "geometry_id": [0, 1, 2] * 16, "l0": [0, -0.5, 0] * 16}
    >>> hits["l1"] = np.zeros(48)
    >>> given = {"field": "none", "momentum": 5, "scattering": "none", "backend": "numpy"}
    >>> aligned = gp.align(hits, gp.Detector(planes), free="u", fixed=[0, 2], **given)
    >>> aligned.corrections[:, 0].round(6).tolist(), aligned.errors[:, 0].round(3).tolist()
    ([0.0, 0.5, 0.0], [0.0, 0.031, 0.0])
    """
    from gpuprop.alignment.aligner import make_aligner
    from gpuprop.io.hits.read import read_hits

    aligner, table = make_aligner(_detector(detector), _field(field), options), read_hits(hits)
    return aligner(lambda: [table])


# The readers are imported when needed, so that a call with objects loads no file library.
def _surface(given: Any) -> Any:
    if isinstance(given, Surface) or not isinstance(given, str | Mapping):
        return given
    from gpuprop.io.surface_names import as_surface

    return as_surface(given)


def _detector(given: Detector | str | os.PathLike[str]) -> Detector:
    if not isinstance(given, str | os.PathLike):
        return given
    from gpuprop.io.detectors.read import read_detector

    return read_detector(given)


def _navigation_target(given: SurfaceLike | None, detector: Detector) -> Surface | int | None:
    if given is None or isinstance(given, Surface):
        return given
    from gpuprop.io.surface_names import as_navigation_target

    return as_navigation_target(given, detector)


# These fields never reach the caller, who might edit them, so calls can share them.
_named = functools.lru_cache(maxsize=64)(named_field)


def _field(given: FieldLike) -> Field:
    if type(given) is not str and isinstance(given, Field):
        return given
    field = _named(given) if type(given) is str else named_field(given)
    if field is not None:
        return field
    from gpuprop.io.fields.load import load_field

    return load_field(given)
