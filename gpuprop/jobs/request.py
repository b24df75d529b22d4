"""The arguments that every file job has, checked."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpuprop.errors import InputError
from gpuprop.fields import Field
from gpuprop.fields.contents import files_of
from gpuprop.fields.named import FieldLike
from gpuprop.io.fields.load import load_field
from gpuprop.io.files import FilePath, check_output, format_of
from gpuprop.io.tables.compressed import piped
from gpuprop.io.tables.parquet import parquet_files
from gpuprop.io.tables.writers import sibling_table, table_format
from gpuprop.io.tracks.table import TableOptions
from gpuprop.jobs.datasets import Datasets
from gpuprop.jobs.executors import check_main_guard
from gpuprop.keywords import FILES, PROPAGATE
from gpuprop.materials.particles import chosen_particle, signed_charge
from gpuprop.settings import Settings
from gpuprop.transport.run import Propagator


class JobRequest:
    def __init__(
        self,
        tracks: FilePath | Sequence[FilePath],
        output: FilePath,
        field: FieldLike,
        options: Mapping[str, Any],
        more_inputs: Sequence[FilePath | None] = (),
        protected: Sequence[FilePath] = (),
        navigating: bool = False,
        files: Sequence[FilePath] | None = None,
    ) -> None:
        """A change to `more_inputs` forbids resuming. The output must be none of them, nor of the `protected` files.

        `files` are those that the input is read from, if that is not simply the file that it names.
        """
        values = {name: FILES.check(name, options.get(name, default)) for name, default in FILES.defaults.items()}
        self.keywords = given = Settings(**values)
        self.options = {name: value for name, value in options.items() if name not in values}
        if given.cluster is not None:
            check_main_guard()
        self.inputs = [piped(path) for path in ([tracks] if isinstance(tracks, str | os.PathLike) else tracks)]
        if not self.inputs:
            raise InputError("no track file is given")
        PROPAGATE.check("backend", self.options.setdefault("backend", "auto"))
        mass, charge = self.options.pop("mass", None), self.options.pop("charge", None)
        if mass is not None or charge is not None:
            self.options["particle"] = chosen_particle(options.get("particle"), mass, charge)
        self.datasets = Datasets.chosen(given.datasets, navigating)

        self.all_inputs = [
            *(self.inputs if files is None else files),
            *(path for path in more_inputs if path is not None),
        ]
        for path in self.all_inputs:
            if os.path.isdir(path):
                parquet_files(path)
            else:
                format_of(path)
        self.field = field if isinstance(field, Field) else load_field(field)
        self._read, self._named = [*self.all_inputs, *protected, *files_of(self.field)], output
        self.output = self._checked(output)

    def _checked(self, output: FilePath) -> Path:
        return check_output(output, self.keywords.overwrite or self.keywords.resume, self._read)

    def siblings(self, tables: Sequence[str]) -> dict[str, Path]:
        """The files of further tables, if the output is a table."""
        names = tables if table_format(self.output) else ()
        return {name: self._checked(sibling_table(self._named, name)) for name in names}

    def resolve(self, set_up: Callable[..., Propagator]) -> TableOptions:
        """Check the settings, and fit them to the datasets. Returns how to read tables with this field and particle."""
        on_numpy = {"backend": "numpy"}  # the chosen backend need run only on the workers
        self.options |= self.datasets.settings(self.options, set_up(self.field, **self.options | on_numpy).settings)
        self.propagator = set_up(self.field, **self.options | on_numpy)
        self.options["outside"] = self.propagator.settings.outside
        given = self.keywords
        return TableOptions(
            columns=given.columns or {},
            units=given.units or {},
            tree=given.tree,
            collection=given.collection,
            time=self.propagator.time,
            bz=given.bz,
            central_field=float(np.nan_to_num(self.propagator.field.at([0.0, 0.0, 0.0])[2])),
            encoding=given.encoding,
            angles=self.options.get("angles"),
            charge=signed_charge(self.options.get("particle")),
        )
