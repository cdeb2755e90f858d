import json
import re
import urllib.error
import urllib.request

import psutil
import pytest
from distributed import Client, Security
from support.studies import repsweep, solved, start, toy_study, until

OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """A run that has solved most of its cases, failed some, and waits in the rest."""
    folder = tmp_path_factory.mktemp("live")
    load = {"<b>x</b>": [1.0] * 48 + [4.0] * 24, "=1+1": [2.0] * 72}
    ensemble = {"trouble": ["wait", "<img src=x>", "crash", ""]}
    study = toy_study(folder, load, {"folder": str(folder)}, ensemble=ensemble)
    with start("run", study, "-o", folder / "run", "--workers", 4) as driver:
        try:
            until(lambda: solved(folder / "run") == 6)
            state = {}
            until(
                lambda: (
                    state.update(json.loads(repsweep("status", folder / "run", "--json").stdout))
                    or len(state["failures"]) == len(state["running"]) == 3
                )
            )
            yield driver, state, folder
        finally:
            driver.terminate()


def test_status_shows_what_runs_and_how_to_watch(live):
    _, state, folder = live
    assert (state["state"], state["counts"]) == ("running", {"pending": 3, "optimal": 6, "crashed": 3})
    assert all("trouble=wait" in case["case"] for case in state["running"])
    said = repsweep("status", folder / "run")
    assert said.returncode == 1
    assert re.search(r"Dashboard: http://127.0.0.1:(\d+)/\?token=.*\n.*ssh -N -L \1:127.0.0.1:\1 ", said.stdout)
    assert (folder / "run" / "progress.json").stat().st_mode & 0o777 == 0o600


def test_the_page(live, page):
    page.goto(live[1]["dashboard"])
    page.wait_for_selector("details")
    assert "9 of 12 cases done, 3 running, 3 failed" in page.inner_text("#counts")
    page.click("summary")
    assert "Segmentation fault" in page.inner_text("details pre")

    grid = page.locator("#grids canvas")
    assert grid.get_attribute("aria-label") == "Designs. Rows: Scenario: trouble. Columns: Timeline."
    grid.hover(position={"x": 110, "y": 50})
    assert page.inner_text("#tip") == "1 Ward day\ntrouble=<img src=x>\nsolved"
    with page.expect_response(re.compile("quantity=regional_plant")):
        page.select_option("#quantity", "regional_plant")
    page.wait_for_timeout(300)
    page.locator("#chart").hover(position={"x": 70, "y": 345})
    assert page.inner_text("#tip").startswith("−75.00 % <b>x</b>\n1 Ward day")
    assert page.locator("img, b").count() == 0
    page.screenshot(path=live[2] / "sweep.png")

    page.click("text=Dask: tasks")
    page.wait_for_selector("canvas")
    page.wait_for_timeout(1000)
    page.screenshot(path=live[2] / "dask.png")
    assert page.foreign_requests == page.errors == []


@pytest.mark.parametrize(
    "path", ["", "sweep", "sweep/state", "status", "info/main/workers.html", "json/identity.json", "?token=wrong"]
)
def test_nothing_is_served_without_the_token(live, path):
    with pytest.raises(urllib.error.HTTPError, match="403"):
        OPENER.open(live[1]["dashboard"].partition("?")[0] + path)


def test_every_port_is_on_loopback_and_dask_needs_the_keys(live):
    driver, state, _ = live
    processes = [psutil.Process(driver.pid), *psutil.Process(driver.pid).children()]
    ports = [c.laddr for process in processes for c in process.net_connections() if c.status == "LISTEN"]
    assert [address.ip for address in ports] == ["127.0.0.1"] * 3
    for port in (address.port for address in ports if f":{address.port}/" not in state["dashboard"]):
        with pytest.raises((OSError, RuntimeError)):
            Client(f"tls://127.0.0.1:{port}", security=Security.temporary(), timeout=1, set_as_default=False)
