import threading

import pytest

from skgarch._numeric.parallel import in_threads


def test_results_keep_their_order_when_a_later_item_ends_first():
    second_done = threading.Event()

    def square(k):
        assert k or second_done.wait(30)
        second_done.set()
        return k * k

    assert list(in_threads(square, range(9), 2)) == [k * k for k in range(9)]


def test_short_work_stays_on_one_thread():
    found = in_threads(lambda _: threading.get_ident(), range(50), 3, is_long=lambda: False)
    assert set(found) == {threading.get_ident()}


def test_the_earliest_error_is_raised_and_the_rest_is_left():
    started, later_failed = [], threading.Event()

    def fail(k):
        started.append(k)
        assert k or later_failed.wait(30)
        later_failed.set()
        raise ValueError(f"item {k}")

    with pytest.raises(ValueError, match="item 0"):
        list(in_threads(fail, range(100), 2))
    assert sorted(started) == [0, 1]


def test_an_error_of_the_items_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(in_threads(abs, (1 / k for k in range(-20, 20)), 2))
