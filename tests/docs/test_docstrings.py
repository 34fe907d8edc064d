"""What `help()` shows: the examples run, and each public function documents its parameters and its result."""

import doctest
import importlib
import inspect
import pkgutil

import numpy as np
import pytest

import schurad as sa

MODULES = [module.name for module in pkgutil.walk_packages(sa.__path__, "schurad.") if "__main__" not in module.name]
TOP_LEVEL = [getattr(module, name) for module in (sa, sa.textbook, sa.families) for name in module.__all__]
TOP_LEVEL.append(sa.orders.greedy)
MATRIX = sa.matrix_system("1")
MATRIX_RESULTS = [MATRIX, MATRIX.eliminate(), MATRIX.compare("forward"), sa.compare([MATRIX], "forward")]
RESULT_CLASSES = [type(sa.extended_jacobian("x^2").compare(["forward"])), type(sa.worksheet())]
CLASSES = [item for item in TOP_LEVEL if inspect.isclass(item)] + RESULT_CLASSES + list(map(type, MATRIX_RESULTS))
FUNCTIONS = [item for item in TOP_LEVEL if inspect.isfunction(item)] + [
    getattr(kind, name)
    for kind in CLASSES
    for name in vars(kind)
    if (name == "__call__" or not name.startswith("_")) and inspect.isroutine(getattr(kind, name))
    if not inspect.ismethoddescriptor(getattr(kind, name))  # a cached property
]


@pytest.mark.parametrize("item", [sa, *CLASSES, *FUNCTIONS], ids=lambda item: getattr(item, "__qualname__", "schurad"))
def test_each_has_an_example_that_runs(item, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(item) or "", {"sa": sa, "np": np}, repr(item), None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(test)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__qualname__)
def test_functions_name_their_parameters_and_result(function):
    text, signature = inspect.getdoc(function) or "", inspect.signature(function)
    section = text.partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    headings = [line.partition(" : ")[0] for line in section.splitlines() if not line.startswith(" ")]
    documented = {name.strip(" *") for heading in headings for name in heading.split(",")}
    assert documented == set(signature.parameters) - {"self"}
    assert ("Returns\n-------\n" in text) == (signature.return_annotation != "None")


def test_no_two_classes_have_the_same_name():
    modules = {}
    for name in MODULES:
        module = importlib.import_module(name)
        for kind in vars(module).values():
            if inspect.isclass(kind) and kind.__module__ == name:
                modules.setdefault(kind.__name__.lstrip("_"), set()).add(name)
    assert len(modules) > 100
    assert {name: found for name, found in modules.items() if len(found) > 1} == {}
