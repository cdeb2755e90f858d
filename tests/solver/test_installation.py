"""A damaged kernel cache, or a HiPO that is missing or fails, only costs time."""

import errno

import highspy
import numba
import pytest
from numba.core.caching import IndexDataCacheFile
from support.random_lp import random_lp

from repsweep.solver.builtin.compiling import kernel
from repsweep.solver.highs import _warn_of_missing_hipo
from repsweep.solver.solve import Solver


def double(x):
    return 2 * x


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_an_empty_or_cut_off_file_is_replaced(cache, suffix, kept):
    kernel(double)(1)
    (file,) = cache.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    assert kernel(double)(2) == 4
    healed = kernel(double)
    assert (healed(3), healed.stats.cache_hits.total()) == (6, 1)


def test_a_full_disk_only_prevents_saving(cache, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert kernel(double)(2) == 4
    assert not list(cache.rglob("*.nb?"))


def test_kernels_run_where_no_folder_can_be_written(cache, monkeypatch):
    def read_only(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", read_only)
    assert kernel(double)(2) == 4


def test_highs_answers_when_hipo_gives_up(monkeypatch):
    run = highspy.Highs.run

    def stop_hipo_early(highs):
        if highs.getOptionValue("solver")[1] == "hipo":
            highs.setOptionValue("ipm_iteration_limit", 1)
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", stop_hipo_early)
    lp, cost, optimum = random_lp(0, n_steps=24)
    assert Solver(lp, "highs").solve(cost).objective == pytest.approx(optimum, rel=1e-6)


def test_highs_answers_without_hipo(monkeypatch, caplog):
    """This is how highspy behaves beside a highspy-extras of another version."""
    set_option = highspy.Highs.setOptionValue

    def refuse_hipo(highs, name, value):
        return highspy.HighsStatus.kError if value == "hipo" else set_option(highs, name, value)

    monkeypatch.setattr(highspy.Highs, "setOptionValue", refuse_hipo)
    _warn_of_missing_hipo.cache_clear()
    lp, cost, optimum = random_lp(0, n_steps=24)
    assert Solver(lp, "highs").solve(cost).objective == pytest.approx(optimum, rel=1e-6)
    assert "pip install highspy-extras==" in caplog.text
