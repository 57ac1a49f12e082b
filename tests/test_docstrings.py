"""Every public name has a numpydoc docstring that agrees with its code, and its examples run."""

import dataclasses
import doctest
import inspect
import re
from functools import cached_property
from importlib import import_module
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString
from pydantic import BaseModel

ROOT = Path(__file__).parents[1]
PACKAGES = sorted(
    ".".join(path.parent.relative_to(ROOT).parts)
    for path in (ROOT / "ampel_blazar").rglob("__init__.py")
    if re.search("^__all__", path.read_text(), re.MULTILINE)
)
PUBLIC = {
    f"{package}.{name}": value
    for package in PACKAGES
    for name in import_module(package).__all__
    if inspect.isfunction(value := getattr(import_module(package), name)) or inspect.isclass(value)
}
#: The unit that the description of a time or an angle must name.
UNITS = {"(.*_)?mjd|after|until": "MJD", "ra|dec|radius|position|longitude|latitude": "degrees"}


def described(docstring, *sections):
    parsed = NumpyDocString(inspect.cleandoc(docstring))
    return {
        name.lstrip("*"): " ".join(entry.desc)
        for section in sections
        for entry in parsed[section]
        for name in entry.name.split(", ")
    }


def faults_of_entries(entries, names):
    yield from (f"{name} is not described" for name in names if not entries.get(name))
    for name, description in entries.items():
        for pattern, unit in UNITS.items():
            if re.fullmatch(pattern, name) and unit not in description:
                yield f"{name} does not say {unit}"


def faults_of_function(function):
    signature = inspect.signature(function)
    names = [name for name in signature.parameters if name not in ("self", "cls")]
    entries = described(function.__doc__, "Parameters")
    yield from faults_of_entries(entries, names)
    yield from (f"there is no parameter {name}" for name in entries if name not in names)
    returns = signature.return_annotation not in (None, "None")
    if returns and not described(function.__doc__, "Returns", "Yields"):
        yield "the result is not described"


def faults_of_class(cls):
    entries = described(cls.__doc__, "Parameters", "Attributes")
    if issubclass(cls, BaseModel):
        entries |= {name: field.description for name, field in cls.model_fields.items()}
        yield from (f"{name} is not described" for name in entries if not entries[name])
    elif dataclasses.is_dataclass(cls):
        yield from faults_of_entries(entries, [field.name for field in dataclasses.fields(cls)])
    elif "__init__" in vars(cls) and not getattr(cls, "_is_protocol", False):
        yield from faults_of_entries(entries, inspect.signature(cls).parameters)
    for name, member in vars(cls).items():
        is_method = inspect.isroutine(member) or isinstance(member, property | cached_property)
        if name.startswith("_") or not is_method:
            continue
        method = getattr(cls, name)
        if not (docstring := inspect.getdoc(method)):
            yield f"{name} has no docstring"
        # One sentence is enough for a plain method. A list of parameters must be whole.
        elif described(docstring, "Parameters") and method.__doc__:
            yield from (f"{name}: {fault}" for fault in faults_of_function(method))


def faults(value):
    # A dataclass without a docstring is given its signature as one.
    if not value.__doc__ or value.__doc__.startswith(f"{value.__name__}("):
        return ["there is no docstring"]
    return list(faults_of_class(value) if inspect.isclass(value) else faults_of_function(value))


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_agrees_with_the_code(name):
    assert faults(PUBLIC[name]) == []


def test_a_poor_docstring_is_found_out():
    def rises(ra: float, dec: float) -> bool:
        """Whether a target rises.

        Parameters
        ----------
        ra : float
            The right ascension.
        site : str
            The observatory.
        """

    assert faults(rises) == [
        "dec is not described",
        "ra does not say degrees",
        "there is no parameter site",
        "the result is not described",
    ]


@pytest.mark.parametrize(
    "example",
    [
        example
        for name, value in PUBLIC.items()
        # With no globals, an example runs only if it imports what a user would have to.
        for example in doctest.DocTestFinder().find(value, name, globs={})
        if example.examples
    ],
    ids=lambda example: example.name,
)
def test_the_example_prints_what_it_shows(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert not report, "".join(report)


def test_the_manual_lists_every_public_package():
    listed = re.findall(r"^\| \[?`(\S+)`", (ROOT / "docs/library.md").read_text(), re.MULTILINE)
    assert sorted(listed) == PACKAGES
