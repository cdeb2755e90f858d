"""Find a case by words such as `wind_cost=800 n_periods=10`."""

import shlex
from collections.abc import Mapping

from repsweep.errors import InputError, suggest
from repsweep.store.layout import BENCHMARK, is_label
from repsweep.sweep.case import CaseKey, Column, ParameterValue
from repsweep.sweep.planning.case_graph import CaseGraph
from repsweep.sweep.study.scenario_table import NAME

Words = Mapping[str, ParameterValue]
"""What tells cases apart, such as {"wind_cost": 800, "n_periods": 10}."""

_MOST_CHOICES = 12


def find_case(graph: CaseGraph, words: Words) -> CaseKey:
    """Return the one case that has every value given. Without the word `stage`, it is one of the main cases.

    Raises:
        InputError: No case has them, or several have. The message lists the choices.
    """
    stage_names = {column: "main" if stage.is_main else stage.name for column, stage in graph.stage_of.items()}
    stage = words.get("stage", "main")
    if stage not in stage_names.values():
        raise InputError(f"The study has no stage {stage!r}. {suggest(str(stage), set(stage_names.values()))}")
    cases = _describe_cases(graph, {column for column, name in stage_names.items() if name == stage})
    known = {name for values in cases.values() for name in values}

    for name, asked in words.items():
        if name == "stage":
            continue
        if name not in known:
            raise InputError(f"{name!r} does not tell this study's cases apart. {suggest(name, {*known, 'stage'})}")
        matching = {key: values for key, values in cases.items() if _has_value(values.get(name), asked)}
        if not matching:
            raise InputError(f"No case has {_word(name, asked)}. Choose from:\n  {'  '.join(_words_for(name, cases))}")
        cases = matching
    if len(cases) > 1:
        raise InputError(f"{len(cases):,} cases match. Add words to choose one.\n{_open_choices(graph, cases)}")
    return next(iter(cases))


def _has_value(value: ParameterValue, asked: ParameterValue) -> bool:
    """Return whether a case has the value that was typed. Text that looks like a number has been read as one."""
    return is_label("" if value is None else value, str(asked) if isinstance(value, str) else asked)


def _describe_cases(graph: CaseGraph, columns: set[Column]) -> dict[CaseKey, Words]:
    """Return, for each case in some columns, its swept parameters and the store's coordinates of its row and column."""
    layout, ensemble = graph.plan.layout, graph.plan.ensemble
    labels: dict[str, dict[str, list[ParameterValue]]] = {}
    for name, array in layout.fixed.items():
        if array.coordinate and len(array.dims) == 1:
            labels.setdefault(array.dims[0], {})[name] = layout.labels(name)

    cases: dict[CaseKey, Words] = {}
    for key in graph.cases():
        column = key.stage, key.column
        if column not in columns:
            continue
        stage = layout.stages[key.stage]
        scenario = graph.stage_of[column].scenario_of(key)
        values: dict[str, ParameterValue] = {}
        if scenario is not None:
            values |= zip(ensemble.names, ensemble.rows[scenario], strict=True)
            if ensemble.titles:
                values[NAME] = ensemble.titles.get(scenario, "")
        if stage.rows != "scenario":
            values |= {name: along[key.row] for name, along in labels.get(stage.rows, {}).items()}
        cases[key] = values | {name: along[key.column] for name, along in labels.get(stage.dim, {}).items()}
    return cases


def _open_choices(graph: CaseGraph, cases: Mapping[CaseKey, Words]) -> str:
    """List the words that would tell some cases apart, a line for each name."""
    is_benchmark = {key: values.get("method") == BENCHMARK for key, values in cases.items()}
    reduced = {key: values for key, values in cases.items() if not is_benchmark[key]}
    # The benchmark has none of a method's options, so it would make all of them look like choices.
    of_methods = {name for timeline in graph.plan.timelines.values() for name in timeline.spec.row}
    of_methods -= set(graph.plan.context.model.timeline_parameters)
    lines = []
    for name in next(iter(cases.values())):
        words = _words_for(name, reduced if name in of_methods else cases)
        if len(words) > 1:
            lines.append(words)
    if reduced and len(reduced) < len(cases):
        benchmark = _word("method", BENCHMARK)
        with_options = [words for words in lines if words[0].strip("'").partition("=")[0] in of_methods]
        if with_options:
            with_options[0].append(benchmark)
        else:
            lines.append([*_words_for("method", reduced), benchmark])
    return "\n".join("  " + "  ".join(words) for words in lines)


def _words_for(name: str, cases: Mapping[CaseKey, Words]) -> list[str]:
    """Return a word for each value that a name has in some cases. A long list loses its middle."""
    words = [_word(name, value) for value in dict.fromkeys(values.get(name) for values in cases.values())]
    return words if len(words) <= _MOST_CHOICES else [*words[: _MOST_CHOICES - 2], "…", *words[-2:]]


def _word(name: str, value: ParameterValue) -> str:
    """Write a value as it is typed on the command line."""
    text = str(value).lower() if isinstance(value, bool | None) else str(value)
    if isinstance(value, float):
        text = text.removesuffix(".0")
    return shlex.quote(f"{name}={text or 'none'}")
