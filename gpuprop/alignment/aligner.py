"""The call that aligns a detector: it fits all tracks, solves for the corrections, moves the surfaces, and repeats."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from gpuprop.alignment.choice import FIELD, free_parameters
from gpuprop.alignment.mille import records_of
from gpuprop.alignment.normal_equations import Factorised, NormalEquations
from gpuprop.alignment.track_model import TrackModels, track_models
from gpuprop.alignment.weak_modes import check_determined, in_words
from gpuprop.alignment_result import PARAMETERS, Alignment, Residuals
from gpuprop.basics.arrays import as_floats, to_host
from gpuprop.detector.detector import Detector, known_rows, parts_of, rows_with_ids
from gpuprop.errors import InputError, log, warn
from gpuprop.fields.named import FieldLike
from gpuprop.fields.scaling import scaled
from gpuprop.fit_result import FitResult
from gpuprop.fitting.fit import Fitter, make_fitter
from gpuprop.fitting.iteration import Model, Solution
from gpuprop.fitting.reference import Starts
from gpuprop.hits import Hits
from gpuprop.keywords import ALIGN, FIT
from gpuprop.result import count_statuses, describe_counts

Chunks = Callable[[], Iterable[Hits]]  # of whole tracks, the same each time
MOST_ITERATIONS = 20
SETTLED = 0.1**2  # the chi2 of a last step, for each parameter
NEARLY_ALIGNED = 5**2  # likewise, of the step after which outliers are dropped
# A parameter with a larger error is not determined: a shift in mm, a turn in radians, and the field's scale.
LARGEST_ERRORS = np.array([10.0, 10.0, 10.0, 0.1, 0.1, 0.1, 0.1])
COLLECTIVE = 10.0  # the factor on those for a combination, whose size adds up over its surfaces
MOST_GROWTH = 4.0  # of the information on a tilt, from the given detector to the aligned one
MOST_RESIDUALS = 500_000


def make_aligner(detector: Detector, field: FieldLike, given: Mapping[str, Any]) -> "Aligner":
    momenta, signs = (_for_each_track(given, name) for name in ("momentum", "sign"))
    if momenta is not None and not (np.isfinite(momenta) & (momenta > 0)).all():
        raise InputError("momentum must be one positive number, or one for each track")
    _, values = ALIGN.resolve({**given, "momentum": 1.0} if momenta is not None else given, "stop")
    fitter = make_fitter(detector, field, {name: value for name, value in values.items() if name in FIT.declared})
    sign = values["sign"] if signs is None else signs
    if sign is not None and (fitter.momentum is None or not np.isin(sign, (-1, 1)).all()):
        raise InputError("`sign` must be 1 or -1, for all tracks or for each, and goes with `momentum`")
    free = free_parameters(detector, values["free"], values["fixed"])
    if free[-1] and not (fitter.bends and fitter.momentum):
        raise InputError(
            "the tracks do not determine the field's scale without a field and their momenta, since a stronger field "
            "looks like softer tracks; give `momentum`, or leave field out of `free`"
        )
    fitter = dataclasses.replace(fitter, momentum=fitter.momentum if momenta is None else momenta, sign=sign)
    return Aligner(fitter, free, values["min_hits"])


def _for_each_track(given: Mapping[str, Any], name: str) -> np.ndarray | None:
    """None, unless that setting is a list."""
    if np.ndim(given.get(name, 0)) == 0:
        return None
    if (values := to_host(as_floats(given[name], name))).ndim != 1:
        raise InputError(f"{name} must be one number, or one for each track, and not of shape {values.shape}")
    return np.asarray(values)


def _by_totals(corrections: np.ndarray) -> np.ndarray:
    """(S, 6, 6): a moved surface's shifts and turns along its present axes, by its total corrections."""
    from scipy.spatial.transform import Rotation

    turns, matrices = corrections[:, 3:], np.zeros((len(corrections), 6, 6))
    matrices[:, :3, :3] = Rotation.from_rotvec(turns).as_matrix().swapaxes(1, 2)
    cross = np.cross(np.eye(3), turns[:, None])
    matrices[:, 3:, 3:] = np.eye(3) - cross / 2 + cross @ cross / 6  # to second order in the angle
    return matrices


class Tally:
    """What the fits of one pass over the hits say of the detector."""

    def __init__(self, detector: Detector) -> None:
        self._detector, self._chi2, self._ndf, self._sample = detector, 0.0, 0, list[tuple[np.ndarray, ...]]()
        self.hits, self.statuses = np.zeros(len(detector), np.int64), count_statuses(np.zeros(0, np.uint8))
        self.positive = 0  # tracks

    def add(self, fitted: FitResult) -> None:
        used, room = fitted.hits[fitted.hits.used], max(MOST_RESIDUALS - self.hits.sum(), 0)
        self._sample.append(
            tuple(used[name][:room].copy() for name in ("geometry_id", "residual", "residual_variance"))
        )
        self.hits += np.bincount(rows_with_ids(self._detector, used.geometry_id), minlength=len(self.hits))
        self.positive += int(np.count_nonzero(fitted.parameters[fitted.ok, 4] > 0))
        self.statuses += count_statuses(fitted.status)
        self._chi2, self._ndf = self._chi2 + fitted.chi2[fitted.ok].sum(), self._ndf + fitted.ndf[fitted.ok].sum()

    @property
    def chi2_per_ndf(self) -> float:
        return float(self._chi2 / max(self._ndf, 1))

    def residuals(self) -> Residuals:
        sample = (np.concatenate(column) for column in zip(*self._sample, strict=True))
        return Residuals(int(self.statuses.sum()), int(self.statuses[1:].sum()), self._chi2, int(self._ndf), *sample)


class Aligner:
    """After a call it holds the solution, for the Mille records."""

    def __init__(self, fitter: Fitter, free: np.ndarray, min_hits: int) -> None:
        self._fitter, self._chosen, self._free, self._min_hits = fitter, free, free, min_hits
        self._nominal = fitter.navigator.detector
        self._set_values(np.zeros(len(free)))

    def __call__(self, chunks: Chunks, start: tuple[np.ndarray, np.ndarray] | None = None) -> Alignment:
        """`start` has the ids and the corrections of an earlier alignment."""
        self._free, values = self._chosen, np.zeros(len(self._chosen))
        if start is not None:
            values[:-1].reshape(-1, 6)[known_rows(self._nominal, start[0])] = start[1]
        self._set_values(values)
        drops_outliers = False  # a misaligned detector would make an outlier of every hit
        for iteration in range(1, MOST_ITERATIONS + 1):
            equations, tally = self._equations(chunks, drops_outliers)
            if iteration == 1:
                before = tally.residuals()
                self._leave_out_surfaces(equations, tally.hits < self._min_hits)
                (factors, _), first_information = self._checked_solver(equations, tally), equations.matrix.diagonal()
            else:
                factors = self._solver(equations, tally)
            step = factors.solve(equations.vector[:, None])[:, 0]
            values[self._free] += step
            self._set_values(values)
            size = float(step @ equations.vector) / len(step)
            log.info(
                f"iteration {iteration}: chi2/ndf {tally.chi2_per_ndf:.4g}, and a step of {abs(size) ** 0.5:.3g} errors"
            )
            if size < SETTLED and (drops_outliers or self._fitter.outliers is None):
                self._check_linearity(first_information, equations)
                return self._result(self._checked_solver(equations, tally)[1], iteration, before, tally)
            drops_outliers = drops_outliers or size < NEARLY_ALIGNED
        self._check_linearity(first_information, equations)
        self._checked_solver(equations, tally)
        raise InputError(
            f"the alignment has not settled in {MOST_ITERATIONS} iterations; check the hits, the field and the "
            "momentum, or free fewer parameters"
        )

    def mille_records(self, chunks: Chunks) -> Iterator[bytes]:
        """They are linear about the solution, so solving them once gives it."""
        records: list[bytes] = []
        for hits in chunks():
            self._fit([hits], True, lambda models: records.append(records_of(models, self._free, self._values)))
            yield from records
            records.clear()

    def labels(self) -> dict[str, np.ndarray]:
        """The field's scale has the geometry_id 0."""
        numbers, ids = np.flatnonzero(self._free), parts_of(self._nominal).geometry_id
        names = np.append(np.tile(PARAMETERS, len(ids)), FIELD)
        return {
            "label": numbers + 1,
            "geometry_id": np.append(ids, np.uint64(0))[numbers // 6],
            "parameter": names[numbers],
        }

    @property
    def _corrections(self) -> np.ndarray:
        """A view, by the detector's rows."""
        return self._values[:-1].reshape(-1, 6)

    def _set_values(self, values: np.ndarray) -> None:
        """Moves the detector and scales the field."""
        self._values, given = values, self._fitter.navigator
        rows = np.flatnonzero(self._corrections.any(axis=1))
        ids = parts_of(self._nominal).geometry_id[rows]
        detector = self._nominal.moved(ids, self._corrections[rows]) if len(rows) else self._nominal
        run = dataclasses.replace(given.propagator, field=scaled(given.propagator.field, 1 + values[-1]))
        self._navigator = dataclasses.replace(given, detector=detector, propagator=run)

    def _fit(self, chunks: Iterable[Hits], drops_outliers: bool, take: Callable[[TrackModels], None]) -> Tally:
        """Fits the tracks in the detector and the field as they are now, and hands their models on."""
        navigator, scale, by_totals = self._navigator, 1 + self._values[-1], _by_totals(self._corrections)
        derivatives, tally = "field,alignment" if self._free[-1] else "alignment", Tally(self._nominal)

        def observe(model: Model, starts: Starts, solution: Solution, tracks: np.ndarray) -> None:
            for models in track_models(model, starts, solution, numbers[tracks], derivatives):
                for matrix in (models.by_shared, models.shared_error):
                    by_hit = matrix.reshape(*models.module.shape, -1, 7)
                    by_hit[..., :6], by_hit[..., 6] = by_hit[..., :6] @ by_totals[models.module], by_hit[..., 6] / scale
                take(models)

        outliers = self._fitter.outliers if drops_outliers else None
        fitter = dataclasses.replace(self._fitter, navigator=navigator, outliers=outliers, observer=observe)
        for hits in chunks:
            numbers = np.unique(hits.track)
            for name in ("momentum", "sign"):
                if np.ndim(each := getattr(fitter, name)) and len(each) != len(numbers):
                    raise InputError(f"the hits are of {len(numbers)} tracks, but {name} has {len(each)} values")
            tally.add(fitter(hits))
        return tally

    def _equations(self, chunks: Chunks, drops_outliers: bool) -> tuple[NormalEquations, Tally]:
        equations = NormalEquations(self._free)
        tally = self._fit(chunks(), drops_outliers, equations.add)
        if not tally.statuses[0]:
            raise InputError(
                f"there is no fitted track to align with; the tracks are: {describe_counts(tally.statuses)}"
            )
        return equations, tally

    def _leave_out_surfaces(self, equations: NormalEquations, left_out: np.ndarray) -> None:
        free = self._free & ~np.append(left_out.repeat(6), False)
        if not free.any():
            raise InputError(f"no free surface has {self._min_hits} hits; give more tracks, or lower `min_hits`")
        equations.keep(np.flatnonzero(free[self._free]))
        self._free = free

    def _check(self, equations: NormalEquations, tally: Tally, factor: float) -> np.ndarray:
        """Returns the largest error that each parameter may have."""
        numbers = np.flatnonzero(self._free)
        largest = LARGEST_ERRORS[np.where(numbers == len(self._free) - 1, 6, numbers % 6)]
        check_determined(equations, factor * largest, parts_of(self._nominal), numbers, tally.hits > 0)
        return np.asarray(largest)

    def _check_linearity(self, first_information: np.ndarray, equations: NormalEquations) -> None:
        """A narrow beam sees a tilt only by its cosine. That gives a minimum with small errors for each sign."""
        numbers = np.flatnonzero(self._free)
        grown = (equations.matrix.diagonal() > MOST_GROWTH * first_information) & np.isin(numbers % 6, (3, 4))
        if grown.any():
            raise InputError(
                f"the tracks do not determine the sign of {in_words(parts_of(self._nominal), numbers[grown])}, since "
                "their angles differ by less than the turn; leave those out of `free`, or add tracks at other angles"
            )

    def _solver(self, equations: NormalEquations, tally: Tally) -> Factorised:
        """A surface may have lost its hits since the equations were checked."""
        try:
            with np.errstate(divide="raise"):
                return Factorised(equations.matrix)
        except (FloatingPointError, np.linalg.LinAlgError, RuntimeError):
            self._check(equations, tally, COLLECTIVE)
            raise

    def _checked_solver(self, equations: NormalEquations, tally: Tally) -> tuple[Factorised, np.ndarray]:
        """Also returns the errors."""
        largest, factors = self._check(equations, tally, COLLECTIVE), Factorised(equations.matrix)
        if ((errors := np.sqrt(factors.inverse_diagonal())) > largest).any():
            self._check(equations, tally, 1.0)
        return factors, errors

    def _warn_of_doubts(self, tally: Tally, after: Residuals) -> None:
        fitter, fitted = self._fitter, after.tracks - after.failed_tracks
        if after.failed_tracks > 0.05 * after.tracks:
            warn(f"many tracks could not be fitted, and do not count: {describe_counts(tally.statuses)}")
        if tally.chi2_per_ndf > 1.2 + 5 * (2 / max(after.ndf, 1)) ** 0.5:
            warn(
                f"chi2/ndf is {tally.chi2_per_ndf:.3g} after the alignment, so its errors are too small; `outliers` "
                "drops the tails of scattering, and else the material, the resolution or the momentum may be wrong"
            )
        chooses_sign = fitter.bends and fitter.momentum is not None and fitter.sign is None
        if chooses_sign and self._free[:-1].any() and min(tally.positive, fitted - tally.positive) < 0.05 * fitted:
            warn(
                f"nearly all tracks were fitted as {'positive' if 2 * tally.positive > fitted else 'negative'}, but a "
                "misalignment can bend them the other way, and the corrections are then wrong; give `sign`"
            )

    def _result(self, free_errors: np.ndarray, iterations: int, before: Residuals, tally: Tally) -> Alignment:
        parts, errors, after = parts_of(self._nominal), np.where(self._chosen, np.nan, 0.0), tally.residuals()
        errors[self._free] = free_errors
        rows = np.flatnonzero(parts.sensitive | self._corrections.any(axis=1))
        rows = rows[np.argsort(parts.geometry_id[rows])]
        ids, own = parts.geometry_id[rows], errors[:-1].reshape(-1, 6)[rows]
        if len(few := ids[np.isnan(own).any(axis=1)]):
            warn(f"{len(few):,} free surfaces have under {self._min_hits} hits, and stay; `too_few_hits` lists them")
        self._warn_of_doubts(tally, after)
        scale = float(1 + self._values[-1]), float(errors[-1])
        by_surface = ids, self._corrections[rows], own, tally.hits[rows]
        return Alignment(self._navigator.detector, *by_surface, few, *scale, iterations, before, after)
