"""One table, saved in the ways that people save tables."""

import gzip

from hypothesis import strategies

NUMBERS = {
    "plain": repr,
    "fortran": lambda x: f"{x:.16E}".replace("E", "D"),
    "signed": lambda x: f"{x:+.17g}",
}
styles = strategies.fixed_dictionaries(
    {
        "delimiter": strategies.sampled_from([",", ";", "\t", " ", "|"]),
        "comma": strategies.booleans(),
        "number": strategies.sampled_from(list(NUMBERS)),
        "pad": strategies.sampled_from(["", " "]),
        "quote": strategies.sampled_from(["", '"']),
        "above": strategies.sampled_from([[], ["# made by a program"], ["Run 12 of 2024", ""], ["% a", "", "% b, c"]]),
        "between": strategies.sampled_from([None, "", "# remark"]),
        "case": strategies.sampled_from([str, str.upper]),
        "newline": strategies.sampled_from(["\n", "\r\n", "\r"]),
        "last_newline": strategies.booleans(),
        "encoding": strategies.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
        "gzip": strategies.booleans(),
    }
)


def save(path, header, rows, style):
    def cell(value):
        text = NUMBERS[style["number"]](value) if isinstance(value, float) else str(value)
        return text.replace(".", ",") if style["comma"] and style["delimiter"] in ";\t" else text

    def line(cells):
        return style["delimiter"].join(f"{style['pad']}{style['quote']}{text}{style['quote']}" for text in cells)

    lines = [line(map(cell, row)) for row in rows]
    if style["between"] is not None:
        lines.insert(1, style["between"])
    lines = [*style["above"], *([line(map(style["case"], header))] if header else []), *lines]
    data = (style["newline"].join(lines) + style["newline"] * style["last_newline"]).encode(style["encoding"])
    path.write_bytes(gzip.compress(data) if style["gzip"] else data)
    return path
