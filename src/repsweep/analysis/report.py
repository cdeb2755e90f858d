"""One self-contained page: the findings, the table, the figures, what failed, and how to repeat the run."""

import base64
import io
import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w
import xarray as xr
from jinja2 import Environment, PackageLoader

from repsweep import analysis
from repsweep.analysis import coverage
from repsweep.analysis.deviations import Thresholds, remembered
from repsweep.analysis.findings import findings
from repsweep.analysis.labels import Selector, families, find_reference
from repsweep.analysis.quantities import REGIONAL, leading, measure
from repsweep.analysis.refinement import refinement_tables
from repsweep.analysis.report_tables import side_by_side
from repsweep.analysis.sources import complete_timelines
from repsweep.analysis.tables import in_words
from repsweep.errors import InputError

REPORT_NAME = "report.html"
FORMATS = ("svg", "pdf", "png")
_MOST_QUANTITIES = 8
_MOST_FAILURES = 200
_STRICT_SHARE = 0.4
"""The supplement's stricter threshold, for quantities whose regions count by their share of demand."""


class _Section(NamedTuple):
    heading: str
    caption: str
    figures: dict[str, Callable[..., Any]]


def write_report(
    results: xr.Dataset,
    path: Path,
    *,
    figures: Path | None = None,
    tolerance: float = 0.1,
    reference: Selector = None,
    thresholds: Thresholds = None,
) -> None:
    """Write the page and, if `figures` names a folder, each figure there in every format."""
    with remembered(results):
        table = analysis.summary(results, tolerance, reference=reference, thresholds=thresholds)
        sections = []
        for section in _sections(results, reference, thresholds):
            images = {name: image for name, draw in section.figures.items() if (image := _render(name, draw, figures))}
            sections += [(section.heading, section.caption, images)] if images else []
        said = findings(results, table, reference)
        tables = [*side_by_side(results, reference), *refinement_tables(results)]
    failed = coverage.failures(results)
    solved = results["solver"].to_numpy()[results["cost"].notnull().to_numpy()]
    headings, rows = in_words(table)
    environment = Environment(loader=PackageLoader("repsweep.analysis"), autoescape=True, trim_blocks=True)
    page = environment.get_template("report.html").render(
        attrs=results.attrs,
        sizes=results.sizes,
        notes=table.attrs["notes"].splitlines(),
        reference=table.attrs["reference"],
        findings=said,
        headings=headings,
        rows=rows,
        tables=tables,
        sections=sections,
        failures=failed[:_MOST_FAILURES],
        n_failures=len(failed),
        solvers=Counter(solved.tolist()),
        gap=np.fmax.reduce(results["gap"].to_numpy(), axis=None, initial=0),
        study=tomli_w.dumps(json.loads(results.attrs["study"])),
        identity=json.loads(results.attrs["identity"]),
        versions=json.loads(results.attrs["versions"]),
    )
    draft = path.with_name(f".{path.name}.draft")
    draft.write_text(page, encoding="utf-8")
    draft.replace(path)


def _sections(results: xr.Dataset, reference: Selector, thresholds: Thresholds) -> Iterator[_Section]:
    chosen, measured = find_reference(results, reference), measure(results, thresholds)
    if not families(results, but=chosen.positions):
        return
    totals = [name for name in leading(results) if name in measured]
    totals = sorted(totals, key=lambda name: not (measured[name].values > measured[name].zero).any())[:_MOST_QUANTITIES]
    regional = [name for name in totals if REGIONAL + name in measured]

    def plot(function: Callable[..., Any], *arguments: Any, **options: Any) -> Callable[..., Any]:
        return partial(function, results, *arguments, reference=reference, **options)

    lines = f"Each thin line is a scenario, divided by its result on {chosen.name}: 1 means no error."
    yield _Section(
        "Figure 1. System cost",
        f"{lines} Beside it, what a smaller error costs in time.",
        {"cost": plot(analysis.plot_deviation, "cost"), "solve_time": plot(analysis.plot_solve_time)},
    )
    band = " The yellow band is the widest near-optimal range found." if "near_optimal_value" in results else ""
    yield _Section(
        "Figure 2. Total capacity",
        lines + band,
        {f"total_{n}": plot(analysis.plot_deviation, n) for n in totals},
    )
    yield _Section(
        "Figure 3. Regional capacity",
        f"Each dot is a region or line in one scenario, where it matters on {chosen.name}. "
        f"The lines are the envelope.{band}",
        {REGIONAL + name: plot(analysis.plot_regional, name, thresholds=thresholds) for name in regional},
    )
    shares = [name for name in regional if getattr(measured[REGIONAL + name].relevance, "name", "") == "demand_share"]
    yield _Section(
        "Regions that rely on it",
        f"The same, only where the technology can give {100 * _STRICT_SHARE:g} % of the region's demand.",
        {f"major_{n}": plot(analysis.plot_regional, n, thresholds={n: _STRICT_SHARE}) for n in shares},
    )
    if "regret" in results:
        yield _Section(
            "What the error costs",
            "Each design is fixed and operated on the full series. "
            "Regret is its extra cost over the optimum, at the same prices.",
            {name: partial(analysis.plot_regret, results, name) for name in ("regret", "unserved_energy")},
        )
    split = ["cost", *totals[:5]] if (complete_timelines(results) >= 0).any() else []
    yield _Section(
        "Periods or storage?",
        "The timeline that keeps every period differs from the full series only in its treatment of storage.",
        {f"sources_{name}": plot(analysis.plot_error_sources, name) for name in split},
    )
    yield _Section(
        "Which parameter matters",
        "First-order shares of the variance over the ensemble.",
        {f"variance_of_{of}": plot(analysis.plot_variance, of) for of in ("result", "deviation")},
    )
    yield _Section(
        "The inputs",
        "How well the chosen periods keep the series, and where in the year they lie.",
        {
            "input_error": plot(analysis.plot_input_error),
            "calendar": partial(analysis.plot_calendar, results),
        },
    )


def _render(name: str, draw: Callable[..., Any], folder: Path | None) -> str:
    """A figure as SVG in base 64, or "" if the run cannot give it."""
    import matplotlib
    from matplotlib.figure import Figure

    # Fixed margins, and text left as text, halve the time that a figure takes.
    figure = Figure(figsize=(6.2, 3.9), dpi=150)
    try:
        draw(ax=figure.add_axes((0.15, 0.135, 0.825, 0.785)))
    except InputError:
        return ""
    svg = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "repsweep", "pdf.fonttype": 42}):
        figure.savefig(svg, format="svg", metadata={"Date": None})
        if folder is not None:
            folder.mkdir(exist_ok=True)
            stem = re.sub(r"[^\w-]", lambda match: f"%{ord(match[0]):02x}", name)
            (folder / f"{stem}.svg").write_bytes(svg.getvalue())
            for suffix in FORMATS[1:]:
                figure.savefig(folder / f"{stem}.{suffix}", dpi=200)
    return base64.b64encode(svg.getvalue()).decode()
