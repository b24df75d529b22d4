"""An element of a GDML file, with the values that its expressions see."""

import contextlib
import dataclasses
from collections import ChainMap
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from gpuprop.errors import InputError
from gpuprop.io.detectors.gdml.expressions import evaluate, whole_number, with_indices
from gpuprop.io.detectors.gdml.units import ANGLES, LENGTHS, UNITS
from gpuprop.io.detectors.gdml.xml_file import Element, children_of, entity_file_of, tag_of

VECTORS = ("position", "rotation", "scale")


class ElementError(InputError):
    """It already names the file, the line and the element."""


class Unsupported(ElementError):
    """A solid that gpuprop does not have."""


@dataclasses.dataclass(eq=False)
class Module:
    """One file with its entities. Its defines are its own, while all files share materials, solids and volumes."""

    path: Path
    constants: dict[str, float] = dataclasses.field(default_factory=dict)
    variables: Mapping[str, float] = dataclasses.field(default_factory=dict)  # replaced, never changed in place
    vectors: dict[tuple[str, str], "Node"] = dataclasses.field(default_factory=dict)
    volumes: dict[str, "Node"] = dataclasses.field(default_factory=dict)
    setups: list["Node"] = dataclasses.field(default_factory=list)


@dataclasses.dataclass(eq=False, slots=True)
class Node:
    element: Element
    module: Module
    variables: Mapping[str, float]  # as they stood when the element was reached
    in_loop: bool = False
    unrolled: list["Node"] | None = None  # its children, if there are loops among them
    _vector: np.ndarray | None = None  # kept, since many facets and placements share one

    @property
    def tag(self) -> str:
        return tag_of(self.element)

    @property
    def names(self) -> Mapping[str, float]:
        return ChainMap(self.variables, self.module.constants)  # type: ignore[arg-type]

    @property
    def name(self) -> str:
        return self.label("name") if self.has("name") else ""

    def children(self, *tags: str) -> list["Node"]:
        nodes = self.unrolled
        if nodes is None:
            nodes = [Node(each, self.module, self.variables, self.in_loop) for each in children_of(self.element)]
        return [node for node in nodes if node.tag in tags] if tags else nodes

    def find(self, *tags: str) -> "Node | None":
        return found[-1] if (found := self.children(*tags)) else None

    def child(self, *tags: str) -> "Node":
        if (found := self.find(*tags)) is None:
            raise self.error(f"it needs a <{tags[0]}>")
        return found

    def has(self, key: str) -> bool:
        return bool(self.element.get(key, "").strip())

    def text(self, key: str) -> str:
        if not self.has(key):
            raise self.error(f"it needs the attribute '{key}'")
        return self.element.get(key).strip()

    def label(self, key: str) -> str:
        """A name or a reference, which in a loop may have indices."""
        if "[" not in (text := self.text(key)) or not self.in_loop:
            return text
        with self.blamed():
            return with_indices(text, self.names)

    def number(self, key: str, default: float | None = None) -> float:
        if default is not None and not self.has(key):
            return default
        with self.blamed():
            return evaluate(self.text(key), self.names)

    def integer(self, key: str, default: int | None = None) -> int:
        if default is not None and not self.has(key):
            return default
        with self.blamed():
            return whole_number(self.text(key), self.names)

    def unit(self, key: str, kind: Mapping[str, float] = UNITS, default: str = "1") -> float:
        text = self.text(key) if self.has(key) else default
        if text in kind:
            return kind[text]
        if text in UNITS:
            raise self.error(f"its {key} cannot be '{text}'; choose from {', '.join(kind)}")
        with self.blamed():
            # The file's own constants must not hide the g or the cm3 of a unit.
            return evaluate(text, ChainMap(UNITS, self.module.constants))

    def vector(self, kind: str) -> np.ndarray:
        """This position in mm, rotation in radians or scale."""
        if self._vector is None:
            unit = 1.0 if kind == "scale" else self.unit("unit", LENGTHS if kind == "position" else ANGLES)
            self._vector = np.array([self.number(axis, float(kind == "scale")) * unit for axis in "xyz"])
        return self._vector

    def defined_vector(self, kind: str, key: str) -> np.ndarray:
        if (defined := self.module.vectors.get((kind, self.label(key)))) is None:
            raise self.error(f"the {kind} '{self.label(key)}' is not defined")
        return defined.vector(kind)

    def error(self, message: str, kind: type[ElementError] = ElementError) -> ElementError:
        name = next((f' {key}="{self.element.get(key)}"' for key in ("name", "ref") if self.has(key)), "")
        file = entity_file_of(self.element) or self.module.path
        return kind(f"{file}: line {self.element.sourceline}, <{self.tag}{name}>: {message}")

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except ElementError:
            raise
        except InputError as error:
            raise self.error(error.args[0]) from error


def plain_name(name: str) -> str:
    """Without the address that Geant4 appends when it writes a file. Geant4 too cuts at the first 0x."""
    return name.partition("0x")[0] or name
