"""Messages are true, plain, and in the caller's own words."""

import os
import sys

import pytest

import gpuprop as gp
from gpuprop.backends.compiling import CompileTimer
from gpuprop.backends.cpu import compiler
from gpuprop.backends.cpu.libraries import load_libraries
from gpuprop.cli import main
from gpuprop.cli.file_runs import print_closing
from gpuprop.cli.terminal import in_flags

RUN = ["propagate", "in.h5", "-o", "out.h5", "--field", "2T", "--backend", "numpy"]
TO = ["--to", "cylinder:r=100"]
TRACK = [[0, 0, 0.3, 1.2, 0.5]]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gp.write_tracks("in.h5", gp.Tracks(TRACK, gp.Line()))


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("buffering", [1, -1])
def test_a_full_output_does_not_blame_the_input(buffering, capsys, monkeypatch):
    with open("/dev/full", "w", buffering=buffering) as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        assert main(["inspect", "in.h5"]) == 2
    assert capsys.readouterr().err == "gpuprop: error: standard output cannot be written (No space left on device)\n"


@pytest.mark.parametrize(
    ("flags", "keywords", "on_the_command_line", "in_python"),
    [
        ([], {}, "with --to, as in --to cylinder:r=1000", 'as in to="cylinder:r=1000"'),
        (["--chunk-size", "0"], {"chunk_size": 0}, "--chunk-size must", "chunk_size must"),
        (["--tolerance=-1"], {"tolerance": -1}, "--tolerance must", "tolerance must"),
        ([*TO, "--units", "qop=1/MeV"], {"to": TO[1], "units": {"qop": "1/MeV"}}, "--units is", "`units` is"),
        (["-o", "taken.h5"], {"output": "taken.h5"}, "pass --overwrite", "pass overwrite=True"),
    ],
)
def test_errors_use_the_callers_words(flags, keywords, on_the_command_line, in_python, capsys, tmp_path):
    (tmp_path / "taken.h5").write_text("mine")
    assert main([*RUN, *flags]) == 2
    assert on_the_command_line in capsys.readouterr().err
    with pytest.raises(gp.InputError, match=in_python) as caught:
        gp.propagate_file("in.h5", **{"output": "out.h5", "field": "2T", "backend": "numpy", **keywords})
    assert " --" not in str(caught.value)


def test_a_maps_columns_have_their_own_flag(capsys, tmp_path):
    (tmp_path / "map.txt").write_text("1 2 3 4 5\n2 3 4 5 6\n")
    assert main([*RUN, *TO, "--field", "map.txt"]) == 2
    assert "with --field-columns" in capsys.readouterr().err


@pytest.mark.parametrize(
    "message", ["no column 'path_limit' here", "a/max_steps.csv: empty", "run.toml: max_steps is bad", "max_steps must"]
)
def test_the_users_own_names_are_not_reworded(message):
    assert in_flags(f"{message} ") == f"{message} "


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
@pytest.mark.parametrize(("name", "shown"), [("a\x1b[2J", r"a\x1b[2J"), ("caf\udce9", r"caf\xe9")])
def test_odd_file_names_are_shown_as_text(name, shown, capsys, tmp_path):
    (tmp_path / f"{name}.csv").write_text("d0,z0,phi,theta,qop,b\x1b[31m\n0,0,0.3,1.2,0.5,7\n")
    run = ["propagate", f"{name}.csv", "-o", f"{name}.h5", *RUN[4:], *TO]
    for words, status in ((run, 0), (run, 2), (["inspect", f"{name}.h5"], 0), (["inspect", f"{name}.txt"], 2)):
        assert main(words) == status
        text = "".join(capsys.readouterr())
        assert shown in text
        assert text.replace("\n", "").isprintable()


def test_escape_codes_in_a_material_are_shown_as_text(capsys):
    assert main([*RUN, *TO, "--material", "x\x1b[2J"]) == 2
    assert r"x\x1b[2J" in capsys.readouterr().err
    with pytest.raises(gp.InputError, match=r"x\\x1b"):
        gp.propagate(gp.read_tracks("in.h5"), gp.Line(), field="2T", material="x\x1b[2J")


@pytest.mark.skipif(compiler.compiler_command() is None, reason="needs a compiler")
def test_compiling_is_announced_and_timed(monkeypatch, capsys):
    compiler.find_compiler()
    clock = CompileTimer()
    monkeypatch.setattr(compiler, "compiling", clock)
    monkeypatch.setattr(compiler.cache, "find", lambda key: None)
    monkeypatch.setattr(compiler.cache, "store", lambda *_: None)
    capsys.readouterr()
    for _ in range(2):
        load_libraries([compiler.PROBE + "// announced"], 1, "a probe")
    assert capsys.readouterr().err.count("compiling a probe") == 1
    assert clock.seconds > 0


def test_the_rate_leaves_compiling_out(capsys):
    print_closing({"field": gp.load_field("2T"), "output": "out.h5"}, "cpu", 100, 8.5, 8.0)
    assert "200 tracks/s (0.50 s, after 8.0 s of compiling)" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("to = " + "[" * 5000 + "]" * 5000, "32 deep"),
        ("to = " + "{a=" * 5000 + "1" + "}" * 5000, "32 deep"),
        ("to = " + "[" * 100 + "]" * 100, "32 deep"),
        ("a." * 5000 + "a = 1", "32 deep"),
        ("[" + "a." * 5000 + "a]", "32 deep"),
        ("max_steps = " + "9" * 5000, "64 bits"),
        ("tolerance = 0x" + "f" * 5000, "64 bits"),
    ],
    ids=range(7),
)
def test_toml_beyond_the_limits_is_refused(text, limit, capsys, tmp_path):
    (tmp_path / "run.toml").write_text(text)
    assert main([*RUN, "--config", "run.toml"]) == 2
    assert limit in capsys.readouterr().err
