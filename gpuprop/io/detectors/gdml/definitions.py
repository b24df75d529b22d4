"""Goes through a file in its order: evaluates the defines, unrolls the loops, and lists all that has a name."""

import os
from pathlib import Path

from gpuprop.errors import InputError
from gpuprop.io.detectors.gdml.expressions import evaluate
from gpuprop.io.detectors.gdml.nodes import VECTORS, Module, Node
from gpuprop.io.detectors.gdml.xml_file import Element, children_of, local_file, parse, tag_of
from gpuprop.volumes.tree import DEEPEST_NESTING

MOST_UNROLLED = 1_000_000  # elements, from all loops together
SECTIONS = ("define", "materials", "solids", "structure", "setup")


class Definitions:
    """As in Geant4, the first material, solid or volume of a name counts, whichever file it is in."""

    def __init__(self, path: Path) -> None:
        self.named: dict[tuple[str, str], Node] = {}
        self._modules: dict[str, Module] = {}
        self._open: list[str] = []
        self._unrolled = 0
        self.top = self._load(path)

    def find(self, kind: str, reference: Node, key: str = "ref") -> Node:
        if (found := self.named.get((kind, reference.label(key)))) is None:
            raise reference.error(f"the {kind} '{reference.label(key)}' is not defined")
        return found

    def world(self, module: Module) -> Node:
        if not module.setups:
            raise InputError(f"{module.path}: it has no <setup> that names its world; is it a part of another file?")
        setup = next((each for each in module.setups if each.name == "Default"), module.setups[0])
        reference = setup.child("world")
        return module.volumes.get(reference.label("ref")) or self.find("volume", reference)

    def volume_in_file(self, file: Node) -> Node:
        module = self._included(file)
        if not file.has("volname"):
            return self.world(module)
        if file.label("volname") not in module.volumes:
            raise file.error(f"that file has no volume '{file.label('volname')}'")
        return module.volumes[file.label("volname")]

    def _included(self, file: Node) -> Module:
        with file.blamed():
            path = local_file(file.text("name"), file.module.path.parent)
            if not os.path.exists(path):  # Geant4 looks in the working folder, which is usually that of the top file
                path = next(iter(self._modules.values())).path.parent / file.text("name")
            if os.path.realpath(path) in self._open:
                raise file.error("the file includes itself")
            if len(self._open) > DEEPEST_NESTING:
                raise file.error(f"files are nested over {DEEPEST_NESTING} deep")
            return self._modules.get(os.path.realpath(path)) or self._load(path)

    def _load(self, path: Path) -> Module:
        root, key = parse(path), os.path.realpath(path)
        module = self._modules[key] = Module(path)
        # LCDD wraps its GDML, and an extension of GDML renames the root.
        holder = next((each for each in children_of(root) if tag_of(each) == "gdml"), root)
        sections = [each for each in children_of(holder) if tag_of(each) in SECTIONS]
        if not any(tag_of(each) == "structure" for each in sections):
            raise InputError(f"{path}: it is XML, but its <{tag_of(root)}> has no <structure>, so it is no whole GDML")
        self._open.append(key)
        for section in sections:
            if tag_of(section) == "setup":
                module.setups.append(Node(section, module, module.variables))
            else:
                self._section(section, module)
        self._open.pop()
        return module

    def _section(self, section: Element, module: Module) -> None:
        def note(node: Node) -> None:
            if tag_of(section) == "define":
                _define(node)
            elif tag_of(section) == "solids":
                self.named.setdefault(("solid", node.name), node)
            elif node.tag in ("volume", "assembly"):
                self.named.setdefault(("volume", node.name), node)
                module.volumes.setdefault(node.name, node)
                for physvol in node.children("physvol"):
                    if physvol.element.find("{*}file") is not None:
                        self._included(physvol.child("file"))
            elif node.tag == "define":
                self._section(node.element, module)
            else:
                self.named.setdefault((node.tag, node.name), node)

        for element in children_of(section):
            for node in self._unroll(element, module, 0):
                note(node)

    def _unroll(self, element: Element, module: Module, passes: int) -> list[Node]:
        """`passes` is how often the loops around the element repeat it, and 0 outside any."""
        node = Node(element, module, module.variables, passes > 0)
        if tag_of(element) == "loop":
            return self._loop(node, max(passes, 1))
        if len(element) and element.find(".//{*}loop") is not None:
            node.unrolled = [each for child in children_of(element) for each in self._unroll(child, module, passes)]
        return [node]

    def _loop(self, loop: Node, passes: int) -> list[Node]:
        module, variable, body = loop.module, loop.text("for"), children_of(loop.element)
        if variable not in module.variables:
            raise loop.error(f"'{variable}' is not defined as a <variable>")
        first = loop.integer("from") if loop.has("from") else round(module.variables[variable])
        last, step = loop.integer("to"), loop.integer("step", 1)
        if step <= 0:
            raise loop.error("its step must be positive")
        count = max(0, (last - first) // step + 1)
        size = count * max(len(body), 1)
        self._unrolled += size
        if max(self._unrolled, passes * size) > MOST_UNROLLED:
            raise loop.error(f"the loops make more than the limit of {MOST_UNROLLED:,} elements")
        nodes = []
        for value in range(first, last + 1, step):
            module.variables = {**module.variables, variable: float(value)}
            nodes += [node for child in body for node in self._unroll(child, module, passes * count)]
        return nodes


def _define(node: Node) -> None:
    module = node.module
    if node.tag in VECTORS:
        module.vectors[node.tag, node.name] = node
    elif node.tag == "variable":
        module.variables = {**module.variables, node.label("name"): node.number("value")}
    elif node.tag in ("constant", "quantity"):
        _set_constant(node, node.label("name"), node.number("value") * node.unit("unit"))
    elif node.tag == "expression":
        with node.blamed():
            _set_constant(node, node.label("name"), evaluate(node.element.text or "", node.names))
    elif node.tag == "matrix":
        _define_matrix(node)
    else:
        raise node.error("GDML has no such define")


def _define_matrix(node: Node) -> None:
    name, columns, entries = node.label("name"), node.integer("coldim"), node.element.get("values", "").split()
    if columns < 1 or len(entries) % columns:
        raise node.error(f"its {len(entries)} values do not fill rows of {columns}")
    for place, entry in enumerate(entries):
        index = place if columns in (1, len(entries)) else f"{place // columns}_{place % columns}"
        with node.blamed():
            _set_constant(node, f"{name}_{index}", evaluate(entry, node.names))


def _set_constant(node: Node, name: str, value: float) -> None:
    if node.module.constants.setdefault(name, value) != value or name in node.module.variables:
        raise node.error(f"'{name}' is already defined, with another value")
