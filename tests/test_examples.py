"""The examples in the docstrings of the public names, which may use ``np`` and ``gp`` and write files."""

import doctest

import numpy as np
import pytest

import gpuprop as gp

PUBLIC = [name for name in gp.__all__ if callable(getattr(gp, name))]


def docstrings(name: str) -> list[doctest.DocTest]:
    """Those of a function, or of a class and its methods."""
    return doctest.DocTestFinder().find(getattr(gp, name), name, globs={"np": np, "gp": gp})


@pytest.mark.parametrize("name", PUBLIC)
def test_examples_give_what_they_show(name, tmp_path, monkeypatch):
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for docstring in docstrings(name):
        folder = tmp_path / docstring.name
        folder.mkdir()
        monkeypatch.chdir(folder)
        runner.run(docstring)
    assert runner.failures == 0


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_class_and_function_has_an_example(name):
    assert doctest.DocTestParser().get_examples(getattr(gp, name).__doc__ or "")
