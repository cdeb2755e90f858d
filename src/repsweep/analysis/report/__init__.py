"""The report: one page that works offline, and says which timeline to use and what it gets wrong.

Python works out every number and most sentences. The page's script draws them with Plotly, and picks the fastest
timeline anew when the reader changes the tolerance.
"""

import base64
import gzip
import hashlib
import json
import logging
from collections import Counter
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np
import tomli_w
import xarray as xr
from jinja2 import Environment, PackageLoader

from repsweep.analysis import coverage
from repsweep.analysis.advice import recommend
from repsweep.analysis.candidates import Candidates
from repsweep.analysis.deviations import remembered
from repsweep.analysis.findings import findings
from repsweep.analysis.labels import Selector, find_reference, matching, typical_timeline
from repsweep.analysis.quantities import Thresholds
from repsweep.analysis.refinement import refinement_tables
from repsweep.analysis.report.data import page_data
from repsweep.analysis.report.figures import embedded_figures, save_figures
from repsweep.analysis.report.tables import side_by_side
from repsweep.analysis.tables import summary, summary_tables
from repsweep.store.provenance import installations

logger = logging.getLogger(__name__)

REPORT_NAME = "report.html"
_SCRIPTS = ("text.js", "charts.js", "regions.js", "page.js")
_MOST_FAILURES = 200


def write_report(
    results: xr.Dataset,
    path: Path,
    *,
    figures: Path | None = None,
    tolerance: float = 0.1,
    reference: Selector = None,
    thresholds: Thresholds = None,
) -> None:
    """Write the report.

    Args:
        results: From `open_results`.
        path: The page's file.
        figures: A folder for the static figures, as SVG, PDF and PNG. Without it, they are not drawn.
        tolerance: The one that the page opens with, as a fraction.
        reference, thresholds: As for `deviation`.
    """
    logger.info("Writing the report %s.", path)
    with remembered(results):
        table = summary(results, tolerance, reference=reference, thresholds=thresholds)
        advice = recommend(results, tolerance, reference=reference, thresholds=thresholds)
        chosen = find_reference(results, reference)
        candidates = Candidates(results, chosen)
        comparable = bool(candidates.complete.any())
        if advice.timeline is None:
            timeline = typical_timeline(results, but=chosen.positions)
        else:
            timeline = int(np.argmax(matching(results, advice.timeline)))
        content = {
            "advice": advice.sentences,
            "notes": table.attrs["notes"].replace(chosen.name, table.attrs["reference_title"]).splitlines(),
            "reference": table.attrs["reference_title"],
            "data": page_data(results, candidates, tolerance, reference, thresholds) if comparable else None,
            "findings": findings(results, timeline, reference) if comparable else [],
            "figures": embedded_figures(results, reference) if comparable else {},
            "tables": [*side_by_side(results, reference, timeline), *refinement_tables(results)],
            "summaries": summary_tables(table),
        }
        if figures is not None:
            save_figures(results, figures, reference, thresholds)
    environment = Environment(loader=PackageLoader(__name__, ""), autoescape=True, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False, "ensure_ascii": False}
    page = environment.get_template("page.html").render(content | _record(results) | _assets(comparable))
    draft = path.with_name(f".{path.name}.draft")
    draft.write_text(page, encoding="utf-8", newline="\n")
    draft.replace(path)


def _record(results: xr.Dataset) -> dict[str, object]:
    """Return what the page says of how the run went, and of how to repeat it."""
    failures = coverage.failures(results)
    solvers = results["solver"].to_numpy()[results["cost"].notnull().to_numpy()]
    return {
        "attrs": results.attrs,
        "sizes": results.sizes,
        "failures": failures[:_MOST_FAILURES],
        "n_failures": len(failures),
        "solvers": Counter(solvers.tolist()),
        "gap": np.fmax.reduce(results["gap"].to_numpy(), axis=None, initial=0),
        "study": tomli_w.dumps(json.loads(results.attrs["study"])),
        "identity": json.loads(results.attrs["identity"]),
        "installations": installations(results.attrs),
    }


def _assets(with_charts: bool) -> dict[str, object]:
    """Return the page's style and scripts, and the digests by which the browser runs those scripts and no others."""
    folder = files(__name__)
    script = "\n".join(folder.joinpath(name).read_text(encoding="utf-8") for name in _SCRIPTS)
    packed_plotly, plotly_digest = _plotly() if with_charts else ("", "")
    return {
        "style": folder.joinpath("page.css").read_text(encoding="utf-8"),
        "script": script,
        "plotly": packed_plotly,
        "digests": [_digest(script), plotly_digest] if with_charts else [],
    }


@cache
def _plotly() -> tuple[str, str]:
    """Return Plotly's script, packed to a third of its size, and its digest. The page unpacks it."""
    from plotly.offline import get_plotlyjs

    script = get_plotlyjs()
    packed = gzip.compress(script.encode(), compresslevel=4, mtime=0)
    return base64.b64encode(packed).decode(), _digest(script)


def _digest(script: str) -> str:
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
