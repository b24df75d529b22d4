"""Parses an XML file with its local entities. It never opens a URL, a schema or a DTD."""

import codecs
import contextlib
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from gpuprop.errors import InputError, require
from gpuprop.io.files import FilePath, format_of
from gpuprop.io.tables.text_lines import MAX_LINE, open_bytes

Element = Any  # of lxml, which is optional
LARGEST = 2**30  # bytes of one file, unpacked
MOST_PACKED = 300  # Geometry packs some 20 to 1, and padding up to 1000 to 1.
STARTS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
    b"<\0\0\0": "utf-32-le",
    b"\0\0\0<": "utf-32-be",
    b"<\0": "utf-16-le",
    b"\0<": "utf-16-be",
}
DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")
DECLARED_ENCODING = re.compile(rb"\s*<\?xml\s[^>]*encoding\s*=\s*[\"']([\w.-]+)")
REMOTE = re.compile(r"\s*([A-Za-z][A-Za-z0-9+.-]+:|[/\\]{2})")  # a URL, or a share on another machine
# Processing instructions that are put around an entity's text, so that an error can name the entity's file.
BEGIN, END = "gpuprop-begin", "gpuprop-end"


def _marked_encoding(content: bytes) -> str | None:
    return next((name for start, name in STARTS.items() if content.startswith(start)), None)


def is_xml(path: FilePath) -> bool:
    if format_of(path) != "text":
        return False
    with open_bytes(path) as file:
        head = file.read(4096)
    return head.decode(_marked_encoding(head) or "latin-1", "ignore").lstrip().startswith("<")


def local_file(name: str, folder: Path) -> Path:
    if REMOTE.match(name):
        raise InputError(f"'{name}' is a URL, and only local files are followed; save it, and name the copy")
    return folder / name


def _content(path: Path) -> bytes:
    format_of(path)  # refuses what is missing, empty or no regular file
    limit, content = min(LARGEST, MAX_LINE + MOST_PACKED * path.stat().st_size), bytearray()
    with open_bytes(path) as file:
        while block := file.read(MAX_LINE):
            content += block
            if len(content) > limit:
                raise InputError(f"{path}: it unpacks to more than the limit of {limit:,} bytes")
    return bytes(content)


def _text(path: Path) -> str:
    """Without its declaration, which an editor leaves as it was when it saves the file in another encoding."""
    content = _content(path)
    declared = match[1].decode() if (match := DECLARED_ENCODING.match(content)) else "utf-8"
    for encoding in (_marked_encoding(content) or "utf-8", declared, "latin-1"):
        with contextlib.suppress(UnicodeError, LookupError):
            if (text := content.decode(encoding)).lstrip().startswith("<"):
                break
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if declaration := DECLARATION.match(text):
        return "\n" * declaration[0].count("\n") + text[declaration.end() :]
    return text


def parse(path: Path) -> Element:
    etree = require("lxml.etree", "io", "reading GDML")
    faults: list[InputError] = []

    def resolve(resolver: Any, name: str, public_id: str | None, context: Any) -> Any:
        """It always answers, since libxml2 would otherwise open the name itself."""
        text = " "
        try:
            entity = local_file(unquote(name or ""), path.parent)
            text = f"<?{BEGIN} {str(entity).encode(errors='replace').hex()}?>{_text(entity)}<?{END}?>"
        except InputError as fault:
            faults.append(fault)
        return resolver.resolve_string(text.encode(), context)

    # Without huge_tree, libxml2 limits the depth of the tree and how far entities may expand.
    parser = etree.XMLParser(
        resolve_entities=True, no_network=True, load_dtd=False, huge_tree=False, remove_comments=True
    )
    parser.resolvers.add(type("LocalFiles", (etree.Resolver,), {"resolve": resolve})())
    try:
        root = etree.fromstring(_text(path).encode(), parser)
    except etree.XMLSyntaxError as error:
        faults.append(InputError(f"its XML, or that of an entity, cannot be read: {error.msg}"))
    if faults:
        raise InputError(f"{path}: {faults[0].args[0]}")
    if declarations := root.getroottree().docinfo.internalDTD:
        for entity in declarations.iterentities():
            local_file(entity.system_url or "", path.parent)
    return root


def tag_of(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def children_of(element: Element) -> list[Element]:
    return list(element.iterchildren("*"))


def entity_file_of(element: Element) -> str | None:
    """The file of the entity that the element came from, if any."""
    for inner in (element, *element.iterancestors()):
        closed = 0
        for sibling in inner.itersiblings(preceding=True):
            target = getattr(sibling, "target", None)
            closed += (target == END) - (target == BEGIN)
            if closed < 0:
                return bytes.fromhex(sibling.text).decode()
    return None
