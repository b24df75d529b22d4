"""Everything that a release offered is still there. Additions pass; removals and changes fail."""

import ast
import inspect
import json
from pathlib import Path

import pytest

import gpuprop as gp
from gpuprop.cli.config import read_config
from tests.release import interface

LISTINGS = sorted(Path(__file__).parent.glob("*/interface.txt"))
RELEASED = list(dict.fromkeys(line for path in LISTINGS for line in path.read_text().splitlines()))
TOML_VALUES = {"str": '"a"', "float": "1.5", "int": "2", "bool": "true", "list": '["a"]', "dict": "{}"}
FIELD_VALUES = {"list": "[0, 0, 2]", "dict": '{ field = "2T" }'}


def released(*kinds):
    lines = [line for line in RELEASED if line.split()[0] in kinds]
    assert lines
    return lines


@pytest.fixture(scope="module")
def objects(tmp_path_factory):
    return interface.examples(tmp_path_factory.mktemp("release"))


def test_names_members_and_statuses(objects):
    then = released("name", "base", "member", "result.settings", "navigated.settings", "status")
    assert set(then) <= set(interface.python_facts(objects))


def test_commands_and_flags():
    today, then = set(interface.command_facts()), set(released("command", "flag"))
    required_today, required_then = (
        {line for line in facts if line.endswith("is required")} for facts in (today, then)
    )
    assert then - required_then <= today
    commands = {line.removeprefix("command ") for line in then}
    assert not [line for line in required_today - required_then if line[5:].partition(" -")[0] in commands]


def released_call(line):
    """The name, the positional and keyword-only arguments, and the defaults."""
    name, _, rest = line.removeprefix("call ").partition("(")
    given = ast.parse(f"def f({rest}: pass").body[0].args
    positional, keywords = [a.arg for a in given.args], [a.arg for a in given.kwonlyargs]
    nodes = dict(zip(reversed(positional), reversed(given.defaults), strict=False))
    nodes |= {key: node for key, node in zip(keywords, given.kw_defaults, strict=True) if node}
    return name, positional, keywords, {key: ast.literal_eval(node) for key, node in nodes.items()}


@pytest.mark.parametrize("line", released("call"), ids=lambda line: line[5:].partition("(")[0])
def test_arguments(line, objects):
    name, positional, keywords, defaults = released_call(line)
    owner, _, member = name.rpartition(".")
    today = inspect.signature(getattr(objects[owner] if owner else gp, member))
    by_position = today.bind_partial(*positional).arguments
    assert list(by_position.items()) == [(key, key) for key in positional]
    today.bind(**dict.fromkeys([*positional, *keywords]))
    today.bind(**dict.fromkeys(key for key in [*positional, *keywords] if key not in defaults))
    for key, default in defaults.items():
        found = today.parameters[key].default
        if name == "propagate" and found is None and default is not None:
            found = objects["Result"].settings[key]  # None may stand for the old default
        assert found == default, key


@pytest.mark.parametrize("name", dict.fromkeys(line.split()[1] for line in released("keyword")))
def test_the_keywords_behind_two_stars(name, objects, tmp_path):
    """A signature does not show these, so each is given its released default."""
    facts = (line.split(maxsplit=3) for line in released("keyword"))
    keywords = {key: ast.literal_eval(default) for _, owner, key, default in facts if owner == name}
    call, _ = interface.open_calls(objects, tmp_path)[name]
    given = call(**keywords | call.keywords)
    assert getattr(given, "settings", None) == getattr(call(), "settings", None)


def test_config_keys(tmp_path):
    for line in released("key"):
        _, key, kind = line.split()
        value = (TOML_VALUES | FIELD_VALUES if key == "field" else TOML_VALUES)[kind]
        for spelling in {key, key.replace("_", "-")}:
            (tmp_path / "run.toml").write_text(f"{spelling} = {value}")
            assert key in read_config(str(tmp_path / "run.toml")), line


def test_the_keys_of_a_configs_material(tmp_path):
    for line in released("material-key"):
        spelling, key = line.split()[1], line.split()[-1]
        rows = [f"{spelling if name == key else name} = {json.dumps(x)}" for name, x in interface.MATERIAL.items()]
        (tmp_path / "run.toml").write_text("\n".join(["[materials.own]", *rows]))
        assert getattr(read_config(str(tmp_path / "run.toml"))["materials"]["own"], key) == interface.MATERIAL[key]


def test_the_values_of_settings(objects):
    for line in released("choice"):
        _, name, value = line.split()
        options = {"field": "2T", "backend": "numpy", name: value}
        try:
            assert len(gp.propagate(objects["Tracks"][:0], objects["Plane"], **options)) == 0
        except gp.BackendError:
            assert name in ("backend", "precision")
