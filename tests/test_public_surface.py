"""Every public name explains itself."""

import dataclasses
import doctest
import inspect
import re
import shutil
from graphlib import TopologicalSorter

import grimp
import pytest

import bidr_geo
from tests.support.reading import run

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


@pytest.fixture(scope="module")
def after_demo(demo, tmp_path_factory):
    top = tmp_path_factory.mktemp("examples")
    shutil.copytree(demo / "simulated_archive", top / "out" / "simulated_archive")
    return top


@pytest.mark.parametrize("name", [n for n, thing in PUBLIC.items() if inspect.isfunction(thing)])
def test_a_functions_docstring_ends_in_an_example_that_runs(after_demo, monkeypatch, name):
    monkeypatch.chdir(after_demo)
    text = inspect.getdoc(PUBLIC[name]).rpartition("\n\n")[2]
    example = doctest.DocTestParser().get_doctest(text, {"bidr_geo": bidr_geo}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


def test_no_summary_is_cut_off_or_wrapped_in_80_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lines = run("--help").stdout.partition("Commands:\n")[2].splitlines()
    assert len(lines) == 16 and all(re.search(r"\w\.$", line) and len(line) < 80 for line in lines)


def test_no_modules_import_one_another():
    graph = grimp.build_graph("bidr_geo", exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) > 100
