"""Every public name explains itself."""

import dataclasses
import inspect
import re

import pytest

import bidr_geo

PUBLIC = {name: getattr(bidr_geo, name) for name in bidr_geo.__all__ if name != "__version__"}


def documented_things():
    """Each public function, method and record, with the names that its docstring must explain."""
    for name, thing in PUBLIC.items():
        if dataclasses.is_dataclass(thing):
            yield name, thing, [field.name for field in dataclasses.fields(thing)]
        elif inspect.isfunction(thing):
            yield name, thing, list(inspect.signature(thing).parameters)
        if inspect.isclass(thing) and not issubclass(thing, BaseException):
            for method, function in inspect.getmembers(thing, inspect.isfunction):
                if not method.startswith("_"):
                    arguments = list(inspect.signature(function).parameters)[1:]
                    yield f"{name}.{method}", function, arguments


def test_every_argument_and_field_is_explained():
    things = list(documented_things())
    assert len(things) > 40
    unexplained = [
        f"{name}: {argument}"
        for name, thing, arguments in things
        for argument in arguments
        if not re.search(rf"(?m)^ +\**{argument}: \S", inspect.getdoc(thing) or "")
    ]
    assert unexplained == []


def test_every_result_has_a_repr_of_its_own():
    results = [thing for name, thing in PUBLIC.items() if name.endswith("Result")]
    assert len(results) > 5
    assert [each for each in results if hasattr(each.__repr__, "__wrapped__")] == []


def test_the_library_names_arguments_and_not_flags():
    with pytest.raises(bidr_geo.OptionError, match=r"^`units` cannot be 'x'"):
        bidr_geo.RasterOptions(units="x")
