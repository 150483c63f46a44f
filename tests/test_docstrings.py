"""Every public name has numpydoc, with true examples."""

import ast
import doctest
import inspect
import re

import numpy as np
import pytest
from numpydoc.validate import validate
from pydantic import BaseModel
from reference import public_names

from psybci import api, authoring
from psybci.core.options import ReadOptions, RunOptions, list_options

# No docstring, no summary, sections unknown or out of order, and parameters and results
# that are missing, unknown or undescribed.
CHECKS = {"GL06", "GL07", "GL08", "SS01", "SS06", "PR01", "PR02", "PR04", "PR07", "RT01", "RT03"}
NAMES = public_names()


def has_example_to_run(name):
    """Those of `api` need recordings, so they are only checked against the signatures."""
    examples = doctest.DocTestParser().get_examples(NAMES[name].__doc__)
    return ".api." not in name and any(doctest.SKIP not in each.options for each in examples)


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_has_numpydoc(name):
    member, checks = NAMES[name], set(CHECKS)
    if not inspect.isclass(member):
        checks.add("EX01")
    elif issubclass(member, BaseModel | Exception) or member is authoring.EegLayout:
        # These are subclassed or received, not called, so they list their Attributes.
        checks.remove("PR01")
    assert [error for error in validate(name)["errors"] if error[0] in checks] == []


@pytest.mark.parametrize("name", list(filter(has_example_to_run, NAMES)))
def test_a_docstrings_example_gives_what_it_shows(name):
    member = NAMES[name]
    names = {**vars(authoring), "np": np, member.__name__: member}
    example = doctest.DocTestParser().get_doctest(member.__doc__, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 0 and failed == 0


@pytest.mark.parametrize("name", api.__all__)
def test_a_functions_example_fits_its_signature(name):
    function = getattr(api, name)
    code = ast.parse("\n".join(re.findall(r">>> (.*)", function.__doc__)))
    calls = [node for node in ast.walk(code) if isinstance(node, ast.Call)]
    (call,) = (call for call in calls if ast.unparse(call.func) == f"api.{name}")
    keywords = {each.arg: each for each in call.keywords}
    bound = inspect.signature(function).bind(*call.args, **keywords).arguments
    assert bound.get("options", {}).keys() <= list_options(RunOptions).keys()
    assert bound.get("read", {}).keys() <= list_options(ReadOptions).keys()
