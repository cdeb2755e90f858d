"""Make the manual's pictures of the report and the dashboard anew, and save the notebooks with their outputs.

    python examples/manual_pictures.py [pictures] [notebooks]

It needs the test extras, Chromium on the PATH and the data set `europe8`. It solves `methods.toml` and the demo in a
temporary folder, which takes a few minutes. `paper_figures.py` draws the pictures of the paper's study.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from playwright.sync_api import Page, sync_playwright

EXAMPLES = Path(__file__).resolve().parent
DOCS = EXAMPLES.parent / "docs"
REPSWEEP = [sys.executable, "-m", "repsweep"]
WIDTH = 1240
SOLVED_IN_PICTURE = 36
"""The dashboard is photographed once this many of the study's cases are solved."""


def dashboard_address(run: Path, driver: subprocess.Popen[bytes]) -> str:
    """Wait until the run is half done, and return the address of its dashboard."""
    while driver.poll() is None:
        time.sleep(2)
        status = subprocess.run([*REPSWEEP, "status", run, "--json"], capture_output=True, text=True).stdout
        state = json.loads(status or "{}")
        if state.get("dashboard") and state["counts"].get("optimal", 0) >= SOLVED_IN_PICTURE:
            return state["dashboard"]
    raise SystemExit("The run ended before its dashboard could be photographed.")


def photograph(page: Page, name: str, first: str, last: str) -> None:
    """Save the part of a page from the top of one element to the bottom of another."""
    top, bottom = page.locator(first).bounding_box(), page.locator(last).bounding_box()
    assert top is not None
    assert bottom is not None
    clip = {"x": 0, "y": top["y"] - 10, "width": WIDTH, "height": bottom["y"] + bottom["height"] - top["y"] + 20}
    page.screenshot(path=DOCS / name, full_page=True, clip=clip)


def pictures(folder: Path) -> None:
    run = folder / "methods"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDTH, "height": 800})
        page.set_default_timeout(120_000)
        with subprocess.Popen([*REPSWEEP, "run", EXAMPLES / "methods.toml", "-o", run, "--workers", "1"]) as driver:
            page.goto(dashboard_address(run, driver))
            page.wait_for_selector("#grids canvas")
            with page.expect_response("**/state?quantity=solar"):
                page.select_option("#quantity", "solar")
            page.wait_for_timeout(500)
            photograph(page, "dashboard.png", "header", "main")
            page.goto("about:blank")
        page.goto((run / "report.html").as_uri())
        page.wait_for_selector("#charts[aria-busy=false]")
        photograph(page, "report.png", "header", "#trade-off")
        photograph(page, "report-regions.png", "#regions h2", "#heat-maps figure:first-child")


def notebooks(folder: Path) -> None:
    subprocess.run([*REPSWEEP, "demo"], cwd=folder, check=True)
    os.environ["REPSWEEP_RUN"] = str(folder / "runs" / "demo")
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for path in sorted(EXAMPLES.glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, record_timing=False, resources={"metadata": {"path": folder}}).execute()
        nbformat.write(notebook, path)


if __name__ == "__main__":
    parts = {"pictures": pictures, "notebooks": notebooks}
    with tempfile.TemporaryDirectory() as temporary:
        for part in sys.argv[1:] or parts:
            parts[part](Path(temporary))
