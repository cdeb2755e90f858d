"""What users may rely on. `surface.txt` has a line for each promise: add lines to it, and never take one away."""

import dataclasses
import inspect
import typing
from pathlib import Path

import typer.main

import repsweep
from repsweep.aggregation.methods import METHODS
from repsweep.cli.app import app
from repsweep.data.catalog import DATA_SETS
from repsweep.jobs.dashboard import routes
from repsweep.model.registry import BUILT_IN, ModelSource
from repsweep.sweep.aggregate import Aggregation, Segmentation
from repsweep.sweep.study.sampling import _Sampling
from repsweep.sweep.study.settings import settings_schemas

PROMISED = set(Path(__file__).with_name("surface.txt").read_text(encoding="utf-8").splitlines())


def arguments(name, function):
    for position, one in enumerate(inspect.signature(function).parameters.values()):
        if one.name != "self":
            place = f"{position}: " if one.kind == one.POSITIONAL_OR_KEYWORD else ""
            default = ... if inspect.isfunction(one.default) else one.default
            yield f"{name}({place}{one.replace(annotation=one.empty, default=default)})"


def members(name, cls):
    """Those that the class itself declares or documents."""
    documented = (cls.__doc__ or "").partition("Attributes:")[2].splitlines()
    keys = {key.strip() for line in documented if line[:9].count(" ") == 8 for key in line.split(":")[0].split(",")}
    keys |= {*vars(cls), *vars(cls).get("__annotations__", ())}
    for key in keys - {"", "cluster"}:
        if not key.startswith(("_", "model_")):
            yield f"{name}.{key}"
            if inspect.isfunction(member := getattr(cls, key, None)) or inspect.ismethod(member):
                yield from arguments(f"{name}.{key}", member)
    if dataclasses.is_dataclass(cls) or ("__init__" in vars(cls) and cls is not repsweep.Timeline):
        yield from arguments(name, cls)


def python():
    for module in (repsweep, repsweep.analysis):
        for key in module.__all__:
            yield (name := f"{module.__name__}.{key}")
            if inspect.isclass(thing := getattr(module, key)):
                yield from members(name, thing)
            elif callable(thing):
                yield from arguments(name, thing)
    yield from members("repsweep.aggregate()", Aggregation)
    yield from members("repsweep.aggregate(segments)", Segmentation)


def commands(name, command):
    yield name
    for one in command.params:
        yield from (f"{name} {flag if flag[0] == '-' else 'ARGUMENT'}" for flag in [*one.opts, *one.secondary_opts])
    for key, inner in getattr(command, "commands", {}).items():
        yield from commands(f"{name} {key}", inner)


def choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return typing.get_args(annotation)
    return [choice for inner in typing.get_args(annotation) for choice in choices(inner)]


def keys(table, schema):
    for key, field in schema.model_fields.items():
        default = "" if field.is_required() else f", by default {field.get_default(call_default_factory=True)!r}"
        yield f"{table} {key}{default}"
        yield from (f"{table} {key} = {choice!r}" for choice in choices(field.annotation))


def study():
    for table, schema in settings_schemas().items():
        yield from (line for line in keys(f"[{table}]", schema) if line != "[redispatch] timelines")
    yield from keys("[ensemble.sample]", _Sampling)
    for name, method in METHODS.items():
        yield from keys(f"[[aggregation]] {name}:", method)
    for name in BUILT_IN:
        model = ModelSource.find(name, Path()).load()
        yield from keys(f"[model] {name}:", model.parameters)
        yield from keys(f"[data] {name}:", model.data_options)
        yield from (f"[model] {name}: data = {data!r}" for data in model.data_sets)
    yield from keys("[model] pypsa:", ModelSource.find("pypsa", Path()).load().parameters)


def offered():
    return {
        *python(),
        *commands("$ repsweep", typer.main.get_command(app)),
        *(f"$ repsweep data fetch {name}" for name in DATA_SETS),
        *study(),
        *(f"GET {path}" for path, *_ in routes(Path())),
    }


def test_nothing_promised_is_gone():
    assert sorted(PROMISED - offered()) == []


def test_nothing_is_offered_by_accident():
    assert sorted(offered() - PROMISED) == []


def test_the_manual_names_everything_public():
    docs = Path(__file__).parents[2] / "docs"
    reference, analysis = ((docs / page).read_text(encoding="utf-8") for page in ("api.md", "analysis.md"))
    assert [name for name in repsweep.__all__ if f"::: repsweep.{name}\n" not in reference] == []
    assert [
        name for name in repsweep.analysis.__all__ if f"`{name}" not in analysis and f".{name}" not in analysis
    ] == []
