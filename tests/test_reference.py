"""docs/reference.md is built from the docstrings, so it is complete only if they are."""

import inspect
import re

import pytest

import msdcore
import msdcore.spark
from tests.test_readme import ROOT

PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (msdcore, msdcore.spark)
    for name in package.__all__
}


def sections(docstring):
    """The text under each heading of a NumPy-style docstring."""
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.cleandoc(docstring), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def names_in(section):
    entries = re.findall(r"^\w+(?:, \w+)*", section, flags=re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


def test_the_page_lists_each_public_name_once():
    listed = re.findall(r"^::: (\S+)", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_has_a_docstring_that_covers_its_arguments(name):
    thing = PUBLIC[name]
    assert thing.__doc__
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return
    found = sections(thing.__doc__)
    described = names_in(found.get("Parameters", "")) | names_in(found.get("Attributes", ""))
    arguments = inspect.signature(thing.__init__ if inspect.isclass(thing) else thing).parameters
    assert set(arguments) - {"self"} - described == set()
    assert inspect.isclass(thing) or "Returns" in found
