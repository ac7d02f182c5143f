"""What a release promises, read from whichever xcforge is installed.

make_snapshot.py records these descriptions with the release itself, and the tests compare today's with them.
"""

import dataclasses
import dis
import importlib
import inspect
import io
import json
import os
import shlex
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Literal, get_args, get_origin
from unittest import mock

import typer
from pydantic import BaseModel

PACKAGES = ("cluster", "datasets", "functional", "search", "workflows")
# In this order, since some read what others write.
COMMANDS = {
    "dry run": "run design.toml --out design --dry-run --cluster cluster.toml",
    "design": "run design.toml --out design --workers 1",
    "classes": "run classes.toml --out others --workers 1",
    "smooth": "run smooth.toml --out others --workers 1",
    "assess": "assess molecules --xc PBE --sets helium,smallest --basis 6-31G,cc-pVDZ --grid 30,110 --grid 20,50 "
    "--out others --workers 1",
    "optimise": "assess molecules --xc PBE --sets smallest --basis STO-3G --grid 30,110 "
    "--optimise --out others --workers 1",
    "unconverged": "run assess.toml --out others --workers 1",
    "mbd": "mbd molecules --xc PBE --sets helium --basis 6-31G --grid 30,110 --out others --workers 1",
    "predict": "mbd --predict --xc PBE",
    "energy": "energy molecules/H2.xyz --xc PBE --basis STO-3G --grid 20,50 --mbd 0.83 --workers 1",
    "search": "search design/matrix.npz --sizes 2-3 --top 2 --max-coefficient 25 --workers 1",
    "freezing": "search design/matrix.npz --sizes 2-3 --top 2 --method freezing --workers 1",
    "conditions": "conditions --xc PBE",
    "export": "export design/functional.json --to latex",
    "report": "report design",
    "status": "status design",
    "cancel": "cancel design",
    "submit": "submit design.toml --cluster cluster.toml --out submitted",
    "init": "init",
    "check": "data check molecules",
    "faulty check": "data check faulty.csv",
    "fetch": "data fetch GMTKN55 --from unused.tar",
}
# The parts of these commands' results whose numbers a rerun must repeat.
NUMBERS = {
    "design": ("selected", "best", "cycles", "datasets", "compared_forms", "compared_functionals"),
    "classes": ("selected", "best"),
    "smooth": ("scan", "selected"),
    "assess": ("functionals", "bases"),
    "optimise": ("structures",),
    "mbd": ("functionals",),
    "search": ("sizes",),
    "freezing": ("sizes", "freezing"),
}


def run_commands(folder, commands):
    """Each command's JSON. SLURM is played by scripts, and the cache seems to hold the database that is fetched."""
    from xcforge.workflows.cli import app

    scripts = folder / "bin"
    scripts.mkdir(exist_ok=True)
    for name, body in {"sbatch": "cat >/dev/null; echo 1", "squeue": "", "scancel": ""}.items():
        (scripts / name).write_text(f"#!/bin/sh\n{body}\n")
        (scripts / name).chmod(0o755)
    (folder / "cache" / "databases" / "ACCDB-bd1f68947daa").mkdir(parents=True, exist_ok=True)
    environment = {"PATH": f"{scripts}{os.pathsep}{os.environ['PATH']}", "XCFORGE_CACHE": str(folder / "cache")}
    results = {}
    with chdir(folder), mock.patch.dict(os.environ, environment):
        for name, line in commands.items():
            with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()):
                app([*shlex.split(line), "--json"], standalone_mode=False)
            results[name] = json.loads(output.getvalue())
    return results


def json_keys(value, path=""):
    """Every path into a JSON document, with the type that it leads to. The entries of a list share one path."""
    if isinstance(value, dict):
        below = [json_keys(entry, f"{path}/{key}") for key, entry in value.items()]
    elif isinstance(value, list):
        below = [json_keys(entry, f"{path}[]") for entry in value]
    else:
        below = []
    kinds = {dict: "object", list: "list", str: "text", bool: "flag", int: "number", float: "number"}
    typed = set() if value is None else {f"{path}: {kinds[type(value)]}"}
    return {path}.union(typed, *below)


def numbers(value, path=""):
    """Every number of a JSON document, by its path."""
    if isinstance(value, int | float):
        return {path: value}
    entries = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return {where: number for key, entry in entries for where, number in numbers(entry, f"{path}/{key}").items()}


def parameters(function):
    """[name, kind] for each parameter, and the text of its default if it has one."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # an exception class
        return []
    rows = []
    for parameter in signature.parameters.values():
        row = [parameter.name, parameter.kind.name]
        if parameter.default is not parameter.empty:
            row.append(_default_text(parameter.default))
        rows.append(row)
    return rows


def _default_text(value):
    if inspect.isfunction(value):
        return value.__name__
    return type(value).__name__ if isinstance(value, BaseModel) else repr(value)


def public_names():
    """The parameters of every public function, class and method by its dotted name; None for other attributes."""
    names = {}
    for package in PACKAGES:
        module = importlib.import_module(f"xcforge.{package}")
        for name in module.__all__:
            value = getattr(module, name)
            names[f"{package}.{name}"] = parameters(value) if callable(value) else None
            if inspect.isclass(value):
                names |= {f"{package}.{name}.{member}": rows for member, rows in _members(value).items()}
    return names


def _members(cls):
    own_classes = [base for base in cls.__mro__ if base.__module__.startswith("xcforge.")]
    names = {name for base in own_classes for name in vars(base)} - {"model_config"}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    elif issubclass(cls, BaseModel):
        names |= set(cls.model_fields)
    else:
        names |= {name for base in own_classes for name in _set_on_instances(base)}
    protocols = {"__call__", "__enter__", "__exit__", "__iter__", "__len__", "__getitem__"}
    members = {}
    for name in sorted(name for name in names if not name.startswith("_") or name in protocols):
        value = getattr(cls, name, None)
        is_method = inspect.isroutine(value) and callable(value) and not name.startswith("_")
        is_field = name in getattr(cls, "__dataclass_fields__", ())
        members[name] = parameters(value) if is_method and not is_field else None
    return members


def _set_on_instances(cls):
    code = getattr(vars(cls).get("__init__"), "__code__", None)
    return {step.argval for step in dis.get_instructions(code) if step.opname == "STORE_ATTR"} if code else set()


def flags(command=None, path="xcforge"):
    """A line for each spelling of each option, and for each argument with its place."""
    from xcforge.workflows.cli import app

    command = command or typer.main.get_command(app)
    lines = {}
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    for parameter in command.params:
        if parameter in arguments:
            spellings = [f"argument {arguments.index(parameter) + 1}"]
        else:
            spellings = parameter.opts + parameter.secondary_opts
        description = {
            "required": parameter.required,
            "default": str(parameter.default),
            "takes_value": not getattr(parameter, "is_flag", False),
            "repeatable": parameter.multiple,
        }
        lines |= {f"{path} {spelling}": description for spelling in spellings}
    for name, subcommand in getattr(command, "commands", {}).items():
        lines |= flags(subcommand, f"{path} {name}")
    return lines


def file_keys():
    """Every key of the study files and the cluster file, with its default and its choices."""
    from xcforge.cluster import ClusterConfig

    try:
        from xcforge.workflows.config.study import load_study
    except ImportError:
        from xcforge.workflows.study import load_study

    inputs = Path(__file__).parent / "inputs"
    keys = _model_keys(ClusterConfig, "cluster")
    for kind in ("design", "assess", "mbd"):
        keys |= _model_keys(type(load_study(inputs / f"{kind}.toml")[0]), kind)
    return keys


def _model_keys(model, path):
    keys = {}
    for name, field in model.model_fields.items():
        key = f"{path}.{field.alias or name}"
        inner = list(_annotations_within(field.annotation))
        choices = [
            choice for annotation in inner if get_origin(annotation) is Literal for choice in get_args(annotation)
        ]
        default = None if field.is_required() else _default_text(field.get_default(call_default_factory=True))
        tables = [
            part for part in inner if isinstance(part, type) and not get_args(part) and issubclass(part, BaseModel)
        ]
        keys[key] = {"required": field.is_required(), "default": None if tables else default, "choices": choices}
        for table in tables:
            keys |= _model_keys(table, key)
    return keys


def _annotations_within(annotation):
    yield annotation
    for argument in get_args(annotation):
        yield from _annotations_within(argument)
