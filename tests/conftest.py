import gc
import logging
import os
import re
import shutil
from functools import partial
from pathlib import Path

import pytest

# Tests run side by side, and so do the solves that they start.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

LONGEST = ("test_cluster", "test_sites", "test_run", "test_commands", "test_docs", "test_refined", "test_format_1")


# `--fast` leaves out these files, the tests that use these fixtures, and those that are marked `lengthy`.
LENGTHY_FILES = (
    *("test_commands.py", "test_dashboard.py", "test_format_1.py", "test_refined.py", "test_report.py", "test_run.py"),
    *("test_timelines.py", "test_new_stage.py", "test_stages.py"),
    *("test_cluster.py", "test_freezing.py", "test_scripts.py", "test_sites.py"),
    *("existing", "test_installation.py", "test_kernels.py", "test_own_system.py"),
)
LENGTHY_FIXTURES = {"client", "data_folder", "page", "published", "slurm"}


def pytest_addoption(parser):
    parser.addoption("--fast", action="store_true", help="leave out what needs other processes, data or long solves")


def pytest_ignore_collect(collection_path, config):
    is_test = Path(__file__).parent in collection_path.parents
    return True if config.getoption("--fast") and is_test and collection_path.name in LENGTHY_FILES else None


def pytest_collection_finish():
    """What was imported stays, so the collector need not search it again and again."""
    gc.freeze()


def pytest_collection_modifyitems(items, config):
    """The longest files start first, so that none is left to run alone at the end."""
    if config.getoption("--fast"):
        lengthy = {
            item for item in items if item.get_closest_marker("lengthy") or LENGTHY_FIXTURES & {*item.fixturenames}
        }
        config.hook.pytest_deselected(items=list(lengthy))
        items[:] = [item for item in items if item not in lengthy]
    items.sort(key=lambda item: [*LONGEST, item.path.stem].index(item.path.stem))


def pytest_terminal_summary(terminalreporter):
    if os.environ.get("REPSWEEP_NO_SKIPS") and terminalreporter.stats.get("skipped"):
        terminalreporter.write_line("REPSWEEP_NO_SKIPS is set, so a skipped test is a failure.", red=True)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("REPSWEEP_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(autouse=True)
def _logging_as_it_was(monkeypatch):
    """A command that runs in the test's own process sets up logging for good."""
    logger = logging.getLogger("repsweep")
    monkeypatch.setattr(logger, "handlers", list(logger.handlers))
    monkeypatch.setattr(logger, "propagate", logger.propagate)
    yield
    for name in ("repsweep", "repsweep.plugins", "repsweep.sweep.worker"):
        logging.Logger.setLevel(logging.getLogger(name), logging.NOTSET)


def _folder(variable, name):
    folder = Path(os.environ.get(variable, "unset")) / name
    if not folder.is_dir():
        pytest.skip(f"needs {name} under ${variable}: see docs/contributing.md")
    return folder


@pytest.fixture(scope="session")
def data_folder():
    """Finds a data set by its name."""
    return partial(_folder, "REPSWEEP_DATA")


@pytest.fixture(scope="session")
def published():
    """Finds the results that a study's authors published."""
    return partial(_folder, "REPSWEEP_REFERENCE")


@pytest.fixture(scope="session")
def europe8_folder(data_folder):
    return data_folder("europe8")


@pytest.fixture(scope="session")
def europe8(europe8_folder):
    from repsweep.data.europe8 import read_europe8

    return read_europe8(europe8_folder)


@pytest.fixture
def page():
    """A page in headless Chromium that notes its errors, and blocks and notes requests that leave this machine."""
    from playwright.sync_api import sync_playwright

    if (path := next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)) is None:
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])
        page = browser.new_page(viewport={"width": 1300, "height": 800})
        page.errors, page.foreign_requests = [], []
        page.on("pageerror", lambda error: page.errors.append(str(error)))

        def block(route):
            page.foreign_requests.append(route.request.url)
            route.abort()

        page.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), block)
        yield page
        browser.close()
