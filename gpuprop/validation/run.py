"""The whole validation."""

import dataclasses
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from gpuprop.fields import ConstantField
from gpuprop.validation.convergence import Convergence, measure_convergence
from gpuprop.validation.derivatives import Comparison, compare
from gpuprop.validation.pulls import Pulls, measure_pulls
from gpuprop.validation.sample import HELIX_FIELD
from gpuprop.validation.study import FULL, GEOMETRIES, PAPER_GEOMETRIES, Criterion, Study

OWN_SETUP = "field + material"


@dataclasses.dataclass
class Validation:
    study: Study
    settings: dict[str, Any]
    comparisons: list[Comparison]
    pulls: list[Pulls]
    convergence: list[Convergence]
    seconds: float

    @property
    def scans(self) -> list[Comparison]:
        """The comparisons in the user's own set-up, which run over all tolerances."""
        return [comparison for comparison in self.comparisons if comparison.setup == OWN_SETUP]

    def criteria(self) -> list[Criterion]:
        return [*(c.criterion() for c in self.comparisons), *(c for pulls in self.pulls for c in pulls.criteria())]

    def arrays(self) -> dict[str, np.ndarray]:
        """Every number, by its place in the HDF5 file."""
        groups: dict[str, object] = {f"jacobian/{c.geometry}/{c.setup}": c for c in self.comparisons}
        groups |= {f"pulls/{p.geometry}": p for p in self.pulls}
        groups |= {f"convergence/{c.stepper}": c for c in self.convergence}
        values = {f"{group}/{name}": value for group, item in groups.items() for name, value in vars(item).items()}
        for c in self.convergence:
            values[f"convergence/{c.stepper}/orders"] = [c.order(c.position_error), c.order(c.jacobian_error)]
        for name, *column in zip(Criterion._fields, *self.criteria(), strict=True):
            values[f"criteria/{name}"] = column
        return {_dataset_name(place): np.array(value) for place, value in values.items() if not isinstance(value, str)}


def _dataset_name(words: str) -> str:
    return "_".join(words.replace(",", "").replace("+", "and").split())


def validate(study: Study, progress: bool = False) -> Validation:
    began, size = time.perf_counter(), study.size
    settings = study.run(*study.sample(PAPER_GEOMETRIES[0], 1), PAPER_GEOMETRIES[0], 1e-4).settings
    if settings["stepper"] == "paper" and size.tolerances[-1] > FULL.tolerances[-1]:
        # This stepper converges slowly across cell faces, so it needs the tightest tolerance.
        tolerances = (*size.tolerances, FULL.tolerances[-1])
        size = size._replace(tolerances=tolerances, shifted_tolerance=FULL.shifted_tolerance)
        study = dataclasses.replace(study, size=size)
    constant = {"field": ConstantField((0, 0, HELIX_FIELD)), "material": None}
    setups: dict[str, dict[str, Any]] = {
        "field alone": {"material": None},
        "constant field by RKN": constant | {"stepper": "paper" if settings["stepper"] == "paper" else "cells"},
        "constant field by helix": constant | {"stepper": "helix"},
    }
    jobs: list[Callable[[], object]] = [partial(compare, study, g, OWN_SETUP, size.tolerances) for g in GEOMETRIES]
    for setup, changes in setups.items():
        jobs += [partial(compare, study, g, setup, size.tolerances[-1:], **changes) for g in PAPER_GEOMETRIES]
    jobs += [partial(measure_pulls, study, geometry) for geometry in PAPER_GEOMETRIES]
    jobs += [partial(measure_convergence, study, stepper) for stepper in ("cells", "paper")]
    done = [job() for job in tqdm(jobs, unit=" studies", leave=False, disable=None if progress else True)]
    return Validation(
        study,
        settings,
        [item for item in done if isinstance(item, Comparison)],
        [item for item in done if isinstance(item, Pulls)],
        [item for item in done if isinstance(item, Convergence)],
        time.perf_counter() - began,
    )
