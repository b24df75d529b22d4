"""The arguments that every file job has, checked."""

import dataclasses
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from gpuprop.errors import InputError
from gpuprop.fields import Field
from gpuprop.fields.contents import files_of
from gpuprop.io.fields.load import load_field
from gpuprop.io.files import FilePath, check_output, format_of
from gpuprop.io.tables.folder import parquet_files
from gpuprop.io.tables.compressed import piped
from gpuprop.io.tracks.table import TableOptions
from gpuprop.jobs.datasets import Datasets
from gpuprop.jobs.executors import check_main_guard
from gpuprop.materials.particles import chosen_particle, signed_charge
from gpuprop.settings import as_flag, check_choice, check_whole
from gpuprop.surfaces import Surface
from gpuprop.transport.run import Propagator

if TYPE_CHECKING:
    from distributed import Client

Call = TypeVar("Call", bound=Callable[..., Any])


@dataclasses.dataclass(kw_only=True)
class FileKeywords:
    """``propagate_file`` describes them."""

    from_: Surface | str | None = None
    columns: Mapping[str, str] | None = None
    units: Mapping[str, str] | None = None
    tree: str | None = None
    collection: str | None = None
    bz: float | None = None
    encoding: str | None = None
    mass: float | None = None
    charge: float | None = None
    datasets: str | Sequence[str] | None = None
    chunk_size: int | None = None
    overwrite: bool = False
    resume: bool = False
    cluster: "str | Client | None" = None
    progress: bool = False


def with_file_keywords(call: Call) -> Call:
    """Show the keywords that all file jobs take to ``help`` and ``inspect.signature``."""
    signature = inspect.signature(call)
    *own, rest = signature.parameters.values()
    shared = inspect.signature(FileKeywords).parameters.values()
    vars(call)["__signature__"] = signature.replace(parameters=[*own, *shared, rest])
    return call


class JobRequest:
    def __init__(
        self,
        tracks: FilePath | Sequence[FilePath],
        output: FilePath,
        field: Field | FilePath | Sequence[float],
        options: dict[str, Any],
        more_inputs: Sequence[FilePath | None] = (),
        protected: Sequence[FilePath] = (),
        navigating: bool = False,
    ) -> None:
        """A change to `more_inputs` forbids resuming. The output must be none of them, nor of the `protected` files."""
        names = [each.name for each in dataclasses.fields(FileKeywords)]
        self.keywords = given = FileKeywords(**{name: options[name] for name in names if name in options})
        self.options = {name: value for name, value in options.items() if name not in names}
        if given.cluster is not None:
            check_main_guard()
        self.inputs = [piped(path) for path in ([tracks] if isinstance(tracks, str | os.PathLike) else tracks)]
        if not self.inputs:
            raise InputError("no track file is given")
        given.overwrite = as_flag("overwrite", given.overwrite or False)
        given.resume = as_flag("resume", given.resume or False)
        if given.chunk_size is not None:
            check_whole("chunk_size", given.chunk_size, 1)
        check_choice("backend", self.options.setdefault("backend", "auto"))
        if given.mass is not None or given.charge is not None:
            self.options["particle"] = chosen_particle(options.get("particle"), given.mass, given.charge)
        self.datasets = Datasets.chosen(given.datasets, navigating)

        self.all_inputs = [*self.inputs, *(path for path in more_inputs if path is not None)]
        for path in self.all_inputs:
            if os.path.isdir(path):
                parquet_files(path)
            else:
                format_of(path)
        self.field = field if isinstance(field, Field) else load_field(field)
        read = [*self.all_inputs, *protected, *files_of(self.field)]
        self.output = check_output(output, given.overwrite or given.resume, read)

    def resolve(self, set_up: Callable[..., Propagator]) -> TableOptions:
        """Check the settings, and fit them to the datasets. Returns how to read tables with this field and particle."""
        on_numpy = {"backend": "numpy"}  # the chosen backend need run only on the workers
        self.options |= self.datasets.settings(self.options, set_up(self.field, **self.options | on_numpy).settings)
        self.propagator = set_up(self.field, **self.options | on_numpy)
        self.options["outside"] = self.propagator.settings.outside
        return TableOptions(
            columns=self.keywords.columns or {},
            units=self.keywords.units or {},
            tree=self.keywords.tree,
            collection=self.keywords.collection,
            time=self.propagator.time,
            bz=self.keywords.bz,
            central_field=float(np.nan_to_num(self.propagator.field.at([0.0, 0.0, 0.0])[2])),
            encoding=self.keywords.encoding,
            angles=self.options.get("angles"),
            charge=signed_charge(self.options.get("particle")),
        )
