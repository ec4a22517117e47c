"""Every public function and method has an example in its docstring, and each example runs."""

import doctest
import functools
import importlib
import inspect
import pkgutil
import warnings

import numpy as np
import pytest
from signatures import owners

import xtiming as xt


def all_examples():
    finder = doctest.DocTestFinder()
    modules = [xt]
    for found in pkgutil.walk_packages(xt.__path__, "xtiming."):
        if found.name != "xtiming.__main__":
            modules.append(importlib.import_module(found.name))
    return [test for module in modules for test in finder.find(module) if test.examples]


#: Simulating the example takes a second, so the tests share one copy.
cached_example = functools.cache(xt.example)


@pytest.mark.parametrize("test", all_examples(), ids=lambda test: test.name)
def test_example(test, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(xt, "example", cached_example)
    test.globs = {"np": np, "xt": xt}
    report = []
    with warnings.catch_warnings():  # an example may change the filters
        result = doctest.DocTestRunner().run(test, out=report.append)
    assert result.failed == 0, "".join(report)


def test_every_public_function_and_method_has_an_example():
    lacking = []
    for label, owner in owners().items():
        for name in dir(owner):
            value = getattr(owner, name)
            is_function = inspect.isroutine(value) or inspect.isclass(value)
            is_ours = str(getattr(value, "__module__", "")).startswith("xtiming")
            is_users_model = label == "Source" and name in ("power", "lag", "coherence")
            is_public = is_function and is_ours and not name.startswith("_") and not is_users_model
            if is_public and ">>>" not in (inspect.getdoc(value) or ""):
                lacking.append(f"{label}.{name}")
    assert lacking == []
