import os
from pathlib import Path

import pytest

# Tests run side by side, and so do the solves that they start.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_terminal_summary(terminalreporter):
    if os.environ.get("REPSWEEP_NO_SKIPS") and terminalreporter.stats.get("skipped"):
        terminalreporter.write_line("REPSWEEP_NO_SKIPS is set, so a skipped test is a failure.", red=True)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("REPSWEEP_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session")
def europe8_folder():
    folder = Path(os.environ.get("REPSWEEP_DATA", "unset")) / "europe8"
    if not folder.is_dir():
        pytest.skip("needs the europe8 data: see docs/contributing.md")
    return folder


@pytest.fixture(scope="session")
def europe8(europe8_folder):
    from repsweep.data.europe8 import read_europe8

    return read_europe8(europe8_folder)
