"""Every public name describes itself in numpydoc's form, and its examples run."""

import dataclasses
import doctest
import inspect
import re
import typing

import pytest

import lcn_dist as lcn

PUBLIC = {name: getattr(lcn, name) for name in lcn.__all__ if name != "__version__"}
for owner in (lcn.Model, lcn.Embedding):
    PUBLIC |= {f"{owner.__name__}.{name}": item for name, item in inspect.getmembers(owner) if name[0] != "_"}
FUNCTIONS = [name for name, item in PUBLIC.items() if inspect.isfunction(item)]


def described(item, *titles):
    """The names that have a type and a description in these sections."""
    sections = re.findall(r"^(.+)\n-+\n((?:.+\n?)+)", inspect.getdoc(item), re.MULTILINE)
    text = "".join(body for title, body in sections if title in titles)
    return [
        name
        for names in re.findall(r"^(\S.*) : .+\n    \S", text, re.MULTILINE)
        for name in names.split(", ")
    ]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_each_parameter_and_its_result(name):
    function, expected = PUBLIC[name], []
    signature = inspect.signature(function)
    for parameter in signature.parameters.values():
        if parameter.kind == parameter.VAR_KEYWORD:
            expected += typing.get_args(parameter.annotation)[0].__annotations__
        elif parameter.name != "self":
            expected.append(parameter.name)
    assert described(function, "Parameters", "Other Parameters") == expected
    assert re.search(r"^Returns\n-+\n\S.*\n    \S", inspect.getdoc(function), re.MULTILINE)
    assert signature.return_annotation not in (typing.Any, signature.empty)


def test_classes_and_attributes_are_described():
    assert [name for name, item in PUBLIC.items() if not item.__doc__] == []
    assert described(lcn.Sweep, "Attributes") == [field.name for field in dataclasses.fields(lcn.Sweep)]


@pytest.mark.parametrize("name", [name for name, item in PUBLIC.items() if ">>>" in (item.__doc__ or "")])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    items = [lcn.Model, PUBLIC[name]] if "." in name else [PUBLIC[name]]
    text = "\n\n".join(map(inspect.getdoc, items))
    failed, attempted = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, {}, name, name, 0)
    )
    assert attempted
    assert not failed
