"""One declaration of a setting is all that a call, its help, its flags and its result need."""

import argparse
import inspect
from typing import Annotated, Any

import numpy as np
import pytest

import gpuprop as gp
from gpuprop.cli.options import add_options, flags_of
from gpuprop.keywords import NavigateKeywords
from gpuprop.settings import LENGTH, Setting, settings_of
from gpuprop.transport.navigate import make_navigator

TRACKS = gp.Tracks([[0, 0, 0, np.pi / 2, 1.0]], gp.Line())
PLANE = gp.Plane((10, 0, 0), (0, 1, 0), (0, 0, 1), layer="Si", thickness=0.3)


class NewKeywords(NavigateKeywords, total=False):
    gap: Annotated[float, Setting(2.0, LENGTH, "a length in mm")]


NEW = settings_of(NewKeywords, direction="forward", scattering="highland", radiation=True)


@NEW.document
def new_call(**options):
    """Navigate with other defaults."""
    return make_navigator(NEW, gp.Detector([PLANE]), "none", options)(TRACKS)


def test_a_new_setting_is_a_keyword_and_a_line_of_the_docstring():
    parameters = inspect.signature(new_call).parameters
    assert (parameters["gap"].default, parameters["gap"].annotation) == (2.0, float)
    assert parameters["scattering"].default == "highland"
    assert "gap: a length in mm." in new_call.__doc__


def test_it_is_checked_and_recorded():
    result = new_call(gap=3, backend="numpy")
    assert [result.settings[name] for name in ("gap", "straggling", "radiation")] == [3.0, True, True]
    assert result.noise[0, 2, 2] > 0
    with pytest.raises(gp.InputError, match="gap must be a positive length"):
        new_call(gap=-1)


def test_it_is_a_flag():
    parser, flags = argparse.ArgumentParser(), flags_of(NEW, NEW.declared)
    add_options(parser, flags, flags)
    assert vars(parser.parse_args(["--gap", "3", "--no-radiation"])) == {"gap": 3.0, "radiation": False}
    assert flags["scattering"].help.endswith("(default: highland)")


@pytest.mark.parametrize("name", ["tolerence", "max_turns"])
@pytest.mark.parametrize("error", [TypeError, gp.InputError])
def test_a_call_refuses_the_settings_that_it_does_not_take(name, error):
    with pytest.raises(error, match=f"unknown setting '{name}'"):
        gp.propagate(TRACKS, PLANE, field="2T", **{name: 1})


@pytest.mark.parametrize("call", [gp.propagate, gp.navigate])
def test_every_argument_has_a_type(call):
    for each in inspect.signature(call).parameters.values():
        assert each.annotation not in (Any, each.empty, None), each.name
