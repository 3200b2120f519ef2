"""Lists what programs can depend on, a fact a line. After adding to it on purpose, record the addition:

python -m tests.compatibility.surface > tests/compatibility/surface.txt
"""

import dataclasses
import inspect
import tempfile
import typing
from contextlib import chdir
from pathlib import Path

import click

import lcn_dist as lcn
from lcn_dist.cli.main import lcn as root_command
from tests import commands

JSON_COMMANDS = [
    "demo",
    "simulate channels -o channels --nodes 200",
    "simulate communities -o communities --nodes 200",
    "simulate sbm -o graph",
    "import pairs.csv -o imported",
    "info imported",
    "plan graph -k 8",
    "fit graph -k 8 -o run --holdout 50 --labels labels.csv",
    "resume run",
    "info run",
    "evaluate graph -k 2 --repeats 2 -o results",
    "evaluate graph -k 2 --repeats 1 --max-iter 1 --test test.csv",
    "predict run pairs.csv --expected-count",
    "predict-labels run",
    "recommend run 0",
    "explain run 0 1",
    "embed run new.csv",
    "fit graph -o ranked",
    "explain ranked 0 1",
    "unlikely-edges ranked",
    "update ranked new.csv -o updated --remove pairs.csv",
    "compare ranked updated",
    "import events.csv -o events --weights weight --min-weight 1 --times day",
    "fit events -o timed",
    "communities run",
    "communities run --table",
    "communities run --truth labels.csv",
    "export run -o p.npz",
    "report run -o report.html",
]


def signature(name, function):
    """Keyword-only arguments are listed apart, so that adding one changes no line."""
    leading = []
    for parameter in inspect.signature(function).parameters.values():
        text = str(parameter.replace(annotation=parameter.empty))
        if parameter.kind == parameter.VAR_KEYWORD:
            (keywords,) = typing.get_args(parameter.annotation)
            yield f"{name}(**{keywords.__name__})"
            yield from (f"{keywords.__name__}: {keyword}" for keyword in keywords.__annotations__)
        elif parameter.kind == parameter.KEYWORD_ONLY:
            yield f"{name}(*, {text})"
        elif parameter.name != "self":
            leading.append(text)
    yield f"{name}({', '.join(leading)})"


def python_names():
    for name in lcn.__all__:
        value = getattr(lcn, name)
        if inspect.isfunction(value):
            yield from signature(name, value)
        elif not inspect.isclass(value):
            yield name
        elif issubclass(value, BaseException):
            yield from (f"{name} is a {base.__name__}" for base in value.__bases__)
        elif dataclasses.is_dataclass(value):
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(value))
        else:
            for member, item in inspect.getmembers(value):
                if not member.startswith("_"):
                    yield from signature(f"{name}.{member}", item) if callable(item) else [f"{name}.{member}"]


def command_line(command=root_command, path="lcn"):
    arguments = [each.name.upper() for each in command.params if isinstance(each, click.Argument)]
    yield " ".join([path, *arguments])
    for option in command.params:
        if isinstance(option, click.Option):
            value = "" if option.is_flag else " VALUE"
            yield from (f"{path} {flag}{value}" for flag in option.opts + option.secondary_opts)
    for name, child in getattr(command, "commands", {}).items():
        yield from command_line(child, f"{path} {name}")


def keys(value, path=""):
    if isinstance(value, list):
        for item in value:
            yield from keys(item, f"{path}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from keys(item, f"{path}.{key}")


def json_keys():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("pairs.csv").write_text("source,target\n0,1\n1,2\n")
        Path("test.csv").write_text("source,target\n0,100\n1,200\n")
        Path("new.csv").write_text("source,target\n999,1\n999,2\n")
        rows = (f"{n},{n // 2},{n % 3},{n}/4/2020\n" for n in range(1, 30))
        Path("events.csv").write_text("source,target,weight,day\n" + "".join(rows))
        Path("labels.csv").write_text("node,block\n" + "".join(f"{n},b{n // 32}\n" for n in range(0, 256, 2)))
        for command in JSON_COMMANDS:
            printed = commands.lcn(*command.split(), "--json").json
            yield from (f"JSON of {command.split(' -o')[0]}: {key}" for key in keys(printed))


def surface():
    return {*python_names(), *command_line(), *json_keys()}


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
