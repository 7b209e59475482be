"""Work that is shared among threads comes back as if one had done it."""

import threading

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


@pytest.mark.parametrize(
    ("limit", "expected"), [("1", 1), ("2", 2), ("64", 3), ("0", 1), ("", 3), ("4,2", 3)]
)
def test_the_usual_variable_limits_the_threads(limit, expected, monkeypatch):
    monkeypatch.setattr(cores, "cores", lambda: 3)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    assert cores.threads() == expected
