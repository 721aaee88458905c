"""Ctrl-C, which is also a notebook's stop button."""

import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from flows import simulate
from pulses import amplitude, forced


@pytest.fixture(autouse=True)
def python_handler():
    """A job in the background starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def pressing(presses):
    """A simulation whose last rank gets Ctrl-C in the middle of the third step."""

    def force(x, y, t):
        while presses and t > 0.22 and run.comm.rank == run.comm.size - 1:
            presses.pop()
            signal.raise_signal(signal.SIGINT)
        return np.sin(y), 0

    run = simulate((24, 16), until=0, force=force, step=0.1, solver="fft")
    return run


def check_run_goes_on(advance):
    run, whole, seen = pressing([1, 1]), pressing([]), []
    run.add_callback(lambda s: seen.append(s.steps))
    with pytest.raises(KeyboardInterrupt):
        advance(run)
    assert (run.steps, seen, signal.getsignal(signal.SIGINT)) == (3, [1, 2, 3], signal.default_int_handler)
    assert run.run(0.5) and whole.run(0.5)
    assert np.abs(run.local("u1") - whole.local("u1")).max() < 1e-14


ADVANCES = [lambda run: run.run(0.5), lambda run: [run.step() for _ in range(5)]]


@pytest.mark.parametrize("advance", ADVANCES)
def test_the_step_is_finished_and_the_run_can_go_on(advance):
    check_run_goes_on(advance)


@pytest.mark.mpi
@pytest.mark.parametrize("advance", ADVANCES)
def test_all_ranks_stop_at_the_same_step(advance):
    check_run_goes_on(advance)


@pytest.mark.mpi
def test_all_ranks_follow_a_pulse_that_one_of_them_holds():
    run = forced("(y < 0.1)*(1 < t + y < 1.001) + exp(-((t - 2 - y/99)/0.1)^2)*(y > 5.8)", cells=(16, 16), time_cfl=0.5)
    y = run.grid.y + (run.coordinates("u1")[1] - run.coordinates()[1]).max()
    right = 2 * np.mean(np.sin(y) * ((y < 0.1) * 1e-3 + (y > 5.8) * 0.1 * np.sqrt(np.pi)))
    assert amplitude(run, 3) == pytest.approx(right, rel=1e-3)


def test_the_users_handler_is_called_between_steps_and_put_back():
    run, times = pressing([1]), []

    def handler(number, frame):
        times.append(run.time)

    signal.signal(signal.SIGINT, handler)
    assert run.run(0.5)
    assert (times, signal.getsignal(signal.SIGINT)) == ([pytest.approx(0.3)], handler)


def test_the_third_press_acts_at_once():
    presses = [1] * 5
    with pytest.raises(KeyboardInterrupt):
        pressing(presses).run(0.5)
    assert len(presses) == 2


def test_a_run_works_off_the_main_thread():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(pressing([]).run, 0.2).result()
