"""Work that is shared among threads comes back as if one had done it."""

import subprocess
import sys
import threading
import weakref

import numpy as np
import pytest

from closed_form import cores
from closed_form.cores import in_background, side_by_side


@pytest.fixture(params=[1, 3])
def threads(request, monkeypatch):
    monkeypatch.setattr(cores, "threads", lambda: request.param)


def test_results_keep_their_order_even_where_calls_nest(threads):
    found = side_by_side(lambda row: side_by_side(lambda column: (row, column), range(7)), range(20))
    assert found == [[(row, column) for column in range(7)] for row in range(20)]
    assert side_by_side(abs, []) == []


def test_another_thread_takes_part_has_the_callers_settings_and_passes_on_its_failure(monkeypatch):
    monkeypatch.setattr(cores, "threads", lambda: 2)
    both, caller = threading.Barrier(2, timeout=60), threading.current_thread()

    def divide(_):
        both.wait()
        return np.float64(1) / (threading.current_thread() is caller)

    with np.errstate(divide="ignore"):
        assert sorted(side_by_side(divide, range(2))) == [1, np.inf]
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        side_by_side(divide, range(2))


def test_a_task_in_the_background_fails_where_its_result_is_asked_for(threads):
    with in_background() as start:
        first, second = start(lambda: 5), start(lambda: 1 / 0)
        assert first() == 5
        with pytest.raises(ZeroDivisionError):
            second()


def test_results_are_not_kept_while_the_other_threads_are_busy(monkeypatch):
    monkeypatch.setattr(cores, "threads", lambda: 2)
    monkeypatch.setattr(cores, "_pool", lambda _: pool)
    with cores.ThreadPoolExecutor(1) as pool:
        pool.submit((free := threading.Event()).wait, 60)
        kept = [weakref.ref(result) for result in side_by_side(np.zeros, [1, 2])]
        alive = [reference() is not None for reference in kept]
        free.set()
    assert alive == [False, False]


def test_work_goes_on_after_the_main_thread_has_ended():
    script = """
import atexit
from closed_form import cores
cores.threads = lambda: 2

@atexit.register
def late():
    with cores.in_background() as start:
        print(start(lambda: cores.side_by_side(abs, [-1, -2]))())
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[1, 2]\n"


@pytest.mark.parametrize(
    ("limit", "expected"), [("1", 1), ("2", 2), ("64", 3), ("0", 1), ("", 3), ("4,2", 3)]
)
def test_the_usual_variable_limits_the_threads(limit, expected, monkeypatch):
    monkeypatch.setattr(cores, "cores", lambda: 3)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    assert cores.threads() == expected
