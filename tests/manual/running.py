"""Runs a page's code in the current folder.

A TOML or CSV block is saved under the name in its first line. A block that cannot run here has the line
"<!-- not run: REASON -->" above it.
"""

import shlex

from gpuprop.cli import main


def run_block(block, names):
    if block.why_not_run:
        return
    if block.language == "python":
        # The blank lines make a traceback show the page's own line.
        exec(compile("\n" * block.line + block.code, str(block.page), "exec"), names)
    elif block.language == "sh":  # in this process, which spares each command Python's start and the imports
        for line in block.code.replace("\\\n", "").splitlines():
            program, *words = shlex.split(line, comments=True)
            assert program == "gpuprop" and main(words) == 0, f"{block}: {line}"
    elif block.file_name:
        with open(block.file_name, "x", encoding="utf-8") as file:
            file.write(block.code)
