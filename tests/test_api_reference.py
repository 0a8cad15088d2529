"""Every public name is in the API reference, with its arguments, its result and a true example."""

import doctest
import inspect
import re
from functools import cached_property

import pytest
from support import ROOT

import hetsync


def members(public):
    """The public methods and properties that hetsync defines for a class."""
    for base in getattr(public, "__mro__", ()):
        if base.__module__.partition(".")[0] in ("hetsync", "coordinator", "protocols"):
            for name, member in vars(base).items():
                if not name.startswith("_") and (
                    inspect.isfunction(member) or isinstance(member, property | cached_property)
                ):
                    yield name, member


def test_the_page_has_every_public_name_once():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert sorted(re.findall(r"(?m)^::: .*\.(\w+)$", page)) == sorted(hetsync.__all__)


@pytest.mark.parametrize("name", hetsync.__all__)
def test_a_public_name_is_documented(name):
    public = getattr(hetsync, name)
    assert re.search(r"(?s)Example:\n.*>>> ", public.__doc__)
    if inspect.isfunction(public):
        assert "Returns:" in public.__doc__
        for argument in inspect.signature(public).parameters:
            assert re.search(rf"(?m)^ +{argument}: ", public.__doc__), argument
    assert [key for key, _ in members(public) if not inspect.getdoc(getattr(public, key))] == []


@pytest.mark.parametrize("name", hetsync.__all__)
def test_the_examples_of_a_public_name_hold(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public, runner = getattr(hetsync, name), doctest.DocTestRunner(verbose=False)
    for label, documented in [(name, public), *members(public)]:
        text, names = documented.__doc__ or "", {"__name__": "__main__"}
        runner.run(doctest.DocTestParser().get_doctest(text, names, label, None, 0))
    assert runner.tries and not runner.failures
