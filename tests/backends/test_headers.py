import pytest

from gpuprop.backends.codegen.headers import join, without_comment
from gpuprop.backends.codegen.source import integration_source
from gpuprop.backends.options import Variant


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("  // all of it", ""),
        ('a = b / c;  // the track\'s "own" // share', "a = b / c;"),
        ('f("a//b\\"//");  // why', 'f("a//b\\"//");'),
        ("c = '\"';  // a \"", "c = '\"';"),
    ],
)
def test_only_the_comment_is_dropped(line, code):
    assert without_comment(line) == code


def test_rewording_a_comment_leaves_the_source_and_its_line_numbers():
    def source(word):
        text = f'// {word}\n#include "generated/b.h"  // {word}\nint a;  // {word}'
        return join("generated/a.h", "cpu", {"a.h": text, "b.h": "int b;"})

    expected = '#line 1 "generated/a.h"\n\n#line 1 "generated/b.h"\nint b;\n#line 3 "generated/a.h"\nint a;\n'
    assert source("one") == source("another") == expected


def test_the_printed_source_is_the_compiled_one_with_its_comments(cli):
    printed, compiled = cli("kernels --source").out, integration_source("cuda", Variant())
    assert "// The equation of motion" in printed and "//" not in compiled
    assert "\n".join(map(without_comment, printed.splitlines())).strip() == compiled.strip()
