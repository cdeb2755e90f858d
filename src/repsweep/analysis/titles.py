"""The words that readers see for timelines, quantities and outputs, in the report, the figures and the dashboard."""

import json
import re
from collections.abc import Mapping
from typing import NamedTuple

import xarray as xr

from repsweep.analysis.coverage import selection_names
from repsweep.analysis.formats import capitalised, counted
from repsweep.analysis.labels import (
    THE_BENCHMARK,
    Reference,
    coordinates,
    distinguishing_options,
    label_text,
    steps,
    timeline_parameters,
)
from repsweep.analysis.quantities import REGIONAL, SHARE_OF_LARGEST, Measured
from repsweep.store.layout import BENCHMARK, Label

UNNAMED_CURRENCY = "currency units"
"""The unit of a cost whose model names none, as a PyPSA network does not."""
_METHODS = {"ward": "Ward", "kmeans": "k-means", "kmedoids": "k-medoids"}
_OPTIONS = {
    "storage": "{} storage",
    "representation": "{} as representative",
    "extremes": "with {}",
    "rescale": "rescaled",
    "guide": "chosen by {}",
    "prove": "with bounds",
}
_OUTPUTS = {
    "cost": "system cost",
    "solve_seconds": "solve time",
    "regret": "regret (extra cost over the optimum)",
    "unserved_energy": "unserved energy",
    "unserved_hours": "hours with lost load",
    "unserved_peak": "peak of lost load",
    "vre_share_reached": "share of wind and solar",
    "transmission_gwkm": "transmission volume",
    "net_co2": "net CO₂ emissions",
    "captured_co2": "captured CO₂",
}
_MONEY = re.compile(r"(?:[kMGB]|bn ?|million |billion )?([€$£¥]|[A-Z]{3})(?:/\w+)?")


class TimelineTitle(NamedTuple):
    """A timeline in a reader's words.

    Attributes:
        family: Such as "Ward days (linked storage)".
        name: Such as "25 Ward days (linked storage)".
        variant: Such as "weather year 2016". It is empty if the run has only one.
    """

    family: str
    name: str
    variant: str

    @property
    def full_family(self) -> str:
        """The family with its variant."""
        return ", ".join(filter(None, [self.family, self.variant]))

    @property
    def full_name(self) -> str:
        """The name with its variant."""
        return ", ".join(filter(None, [self.name, self.variant]))


def timeline_titles(results: xr.Dataset) -> list[TimelineTitle]:
    """Put each timeline into a reader's words."""
    columns, shared = coordinates(results, "timeline"), timeline_parameters(results)
    n_steps, titles = steps(results), []
    for timeline, distinguishing in enumerate(distinguishing_options(results)):
        options = {name: values.item(timeline) for name, values in columns.items()}
        family, name = _method_and_size(options, n_steps[timeline])
        words = {option: _option_words(option, value) for option, value in distinguishing.items()}
        details = ", ".join(text for option, text in words.items() if option not in shared)
        suffix = f" ({details})" if details else ""
        variant = ", ".join(text for option, text in words.items() if option in shared)
        titles.append(TimelineTitle(family + suffix, name + suffix, variant))
    return titles


def selection_titles(results: xr.Dataset) -> list[str]:
    """Call each choice of periods or segments after a timeline that uses it. One that none uses keeps its name."""
    titles = selection_names(results)
    for selection, title in zip(results["timeline_selection"].to_numpy(), timeline_titles(results), strict=True):
        if selection >= 0:
            titles[int(selection)] = title.full_name
    return titles


def _method_and_size(options: Mapping[str, Label], n_steps: float) -> tuple[str, str]:
    """Return the title of a timeline's family and its own, by its method and its size alone."""
    method = str(options["method"])
    if method == BENCHMARK:
        return "Benchmark", "Benchmark"
    if method == "resample":
        return "Coarse steps", f"{options['step_hours']:g}-hour steps"
    if method == "mean_weeks":
        return "Mean weeks", f"{options['months']:g}-month mean weeks"
    if method == "segments":
        if options.get("max_gap"):
            return "Segments", f"segments to a gap of {100 * float(options['max_gap']):g} %"
        return "Segments", counted(float(options.get("n_segments") or n_steps), "segment")
    adjective, hours = _METHODS.get(method, method), float(options["period_hours"])
    if not hours:  # The method has no periods.
        return adjective, f"{adjective}, {counted(n_steps, 'step')}"
    noun = {24.0: "day", 168.0: "week"}.get(hours, "period")
    length = f" of {hours:,g} h" if noun == "period" else ""
    family = f"{adjective} {noun}s{length}"
    name = counted(float(options["n_periods"]), f"{adjective} {noun}") + length if options["n_periods"] else family
    return capitalised(family) if method in ("refined", "given") else family, name


def _option_words(option: str, value: Label) -> str:
    if option in _OPTIONS:
        return _OPTIONS[option].format(str(value).replace("_", " ").replace("+", " and "))
    words = option.replace("_", " ")
    return words if value is True else f"{words} {label_text(value)}"


def reference_title(results: xr.Dataset, reference: Reference) -> str:
    """Name the reference within a sentence."""
    if reference.is_benchmark:
        return THE_BENCHMARK
    titles = timeline_titles(results)
    return " or ".join(dict.fromkeys(titles[timeline].name for timeline in reference.positions))


def quantity_titles(results: xr.Dataset) -> dict[str, str]:
    """Return the words for each variable of `deviation` within a sentence, such as "wind capacity by region"."""
    titles = {"cost": _OUTPUTS["cost"]}
    for quantity in json.loads(results.attrs.get("quantities", "[]")):
        words = _plain(quantity["name"])
        if quantity["output"].endswith("capacity") and not words.endswith("capacity"):
            words += " capacity"
        titles[quantity["name"]] = words
        dims = results[quantity["output"]].dims if quantity["output"] in results else ()
        places = [str(dim) for dim in dims if dim not in ("scenario", "timeline")]
        places = [dim for dim in places if dim != "technology" or not quantity["technology"]]
        titles[REGIONAL + quantity["name"]] = f"{words} by {places[0] if places else 'region'}"
    return titles


def relevance_in_words(quantity: Measured) -> str:
    """Say from where a region counts, as in "demand share ≥ 10 %". Empty if every region does."""
    if quantity.relevance is None or not quantity.threshold:
        return ""
    if quantity.relevance.name == SHARE_OF_LARGEST:
        return f"size ≥ {100 * quantity.threshold:g} % of the largest {quantity.place}'s"
    is_its_own = quantity.relevance.name == quantity.values.name
    unit = quantity.unit if is_its_own else quantity.relevance.attrs.get("units", "")
    least = f"{100 * quantity.threshold:g} %" if unit == "1" else f"{quantity.threshold:g} {unit}".strip()
    return f"{_plain(str(quantity.relevance.name))} ≥ {least}"


def output_title(name: str) -> str:
    """Return the heading for one of the store's arrays.

    >>> output_title("redispatch_vre_share_reached"), output_title("fossil_gas_use")
    ('Share of wind and solar', 'Fossil gas use')
    """
    name = name.removeprefix("redispatch_")
    return capitalised(_OUTPUTS.get(name) or _plain(name))


def _plain(name: str) -> str:
    """Turn a variable's name into words. One with capitals is a code that its user knows, and stays."""
    return name.replace("_", " ") if name.islower() else name


def price_unit(cost_unit: str) -> str:
    """Return the unit of a price of energy, in the currency of a model's cost.

    >>> price_unit("M€/yr"), price_unit("MUSD/yr"), price_unit("EUR"), price_unit("")
    ('€/MWh', 'USD/MWh', 'EUR/MWh', 'currency units/MWh')
    """
    money = _MONEY.fullmatch(cost_unit)
    return f"{money[1] if money else UNNAMED_CURRENCY}/MWh"
