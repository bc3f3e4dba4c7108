"""A run from Python leaves the calling process as it was."""

import functools
import os
import pickle
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import psutil
import pytest

from benchmarks.system.processes import alive, wait_until
from linksim.phy import word_pool
from linksim.phy.code import Code
from linksim.phy.sionna_adapter import process
from linksim.report.figures import style

# It has no `__main__` guard. Its runs are in a daemonic process, to which multiprocessing allows no children.
TWO_FIRST_RUNS = """
import gc, multiprocessing, os, signal, sys, threading, warnings
from concurrent.futures import Future, ThreadPoolExecutor

import numba, numpy, scipy.linalg, scipy.special  # NumPy and SciPy add filters for their own warnings
import threadpoolctl

del os.environ["KMP_DUPLICATE_LIB_OK"], sys.modules["threadpoolctl"]  # so that linksim has to import it too
c_functions = set()
sys.addaudithook(lambda event, arguments: event == "ctypes.dlsym" and c_functions.add(arguments[1]))
first_is_in, second_is_in, first_is_out = threading.Event(), threading.Event(), threading.Event()


def threads():
    return sorted((library["filepath"], library["num_threads"]) for library in threadpoolctl.threadpool_info())


def state():
    return {
        "environment": dict(os.environ),
        "threads": threads(),
        "Numba": (numba.config.NUMBA_NUM_THREADS, numba.config.CACHE_DIR),
        "filters": list(warnings.filters),
        "gc": (gc.isenabled(), gc.get_threshold(), gc.get_freeze_count()),
        "mallopt": "mallopt" in c_functions,
        "modules": {"tensorflow", "sionna"} & set(sys.modules),
        "Ctrl-C": signal.getsignal(signal.SIGINT),
        "NumPy": numpy.geterr(),
    }


class Pausing:
    def __init__(self, announce, wait_for):
        self.announce, self.wait_for = announce, wait_for

    def submit(self, function, *arguments):
        self.announce.set()
        assert self.wait_for.wait(300)
        assert {count for _, count in threads()} == {1}
        future = Future()
        future.set_result(function(*arguments))
        return future


def runs():
    threadpoolctl.threadpool_limits(3)
    before = state()
    import linksim

    def run(executor):
        keys = {"sweep.snr_db": [-20], "stop.frames": 8}
        return linksim.run(linksim.load(sys.argv[1], keys), workers=1, executor=executor).users.bler.tolist()

    with ThreadPoolExecutor(2) as both:  # the run that starts first also ends first
        first = both.submit(run, Pausing(first_is_in, second_is_in))
        first.add_done_callback(lambda _: (first_is_in.set(), first_is_out.set()))
        first_is_in.wait()
        second = both.submit(run, Pausing(second_is_in, first_is_out))
        assert first.result() == second.result() == [1, 1]
    assert not (changed := {name: (before[name], now) for name, now in state().items() if now != before[name]}), changed


worker = multiprocessing.get_context("fork").Process(target=runs, daemon=True)
worker.start()
worker.join()
sys.exit(worker.exitcode)
"""


def test_two_overlapping_first_runs_change_no_setting(tmp_path):
    (script := tmp_path / "script.py").write_text(TWO_FIRST_RUNS)
    kept = {name: os.environ[name] for name in ("PATH", "HOME", "PYTHONPATH", "NUMBA_CACHE_DIR") if name in os.environ}
    environment = kept | {"LINKSIM_CACHE": str(tmp_path / "cache")}
    done = subprocess.run([sys.executable, script, "downlink-446"], env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    assert list((tmp_path / "cache").glob("pool-*"))


def test_threads_that_draw_at_once_leave_matplotlibs_settings():
    def draw(delay, seconds):
        time.sleep(delay)
        with style.look():
            time.sleep(seconds)
            return matplotlib.rcParams["pdf.fonttype"]

    before = matplotlib.rcParams["pdf.fonttype"]
    with ThreadPoolExecutor(2) as both:
        assert list(both.map(draw, (0, 0.05), (0.1, 0.2))) == [42, 42]
    assert matplotlib.rcParams["pdf.fonttype"] == before != 42


def test_sionnas_process_makes_the_words_that_sionna_makes_here(tmp_path, monkeypatch):
    monkeypatch.setenv("LINKSIM_CACHE", str(tmp_path))
    code = Code(48, 4, 100)
    there, here = word_pool.pool.__wrapped__(code), word_pool.sionna_words(code, word_pool.pool_bits(code))
    np.testing.assert_array_equal(there.bits, here.bits, strict=True)
    np.testing.assert_array_equal(there.levels, here.levels, strict=True)


@pytest.fixture
def new_process():
    process.stop()
    yield
    process.stop()


def test_sionnas_process_serves_many_calls_and_ends_when_idle(new_process, monkeypatch):
    monkeypatch.setattr(process, "_IDLE_SECONDS", 1.0)
    first = process.in_sionnas_process(os.getpid)
    assert process.in_sionnas_process(os.getpid) == first != os.getpid()
    psutil.Process(first).wait(60)
    assert process.in_sionnas_process(os.getpid) not in (first, os.getpid())


def test_an_error_in_sionnas_process_is_shown(new_process):
    with pytest.raises(ValueError, match="not a number"):
        process.in_sionnas_process(functools.partial(int, "not a number"))


def test_after_ctrl_c_no_call_gets_the_answer_to_another(new_process, monkeypatch):
    def interrupted(pipe):
        raise KeyboardInterrupt

    assert process.in_sionnas_process(functools.partial(str, "first")) == "first"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(pickle, "load", interrupted)
        process.in_sionnas_process(functools.partial(str, "second"))
    assert process.in_sionnas_process(functools.partial(str, "third")) == "third"


def test_sionnas_process_ends_with_a_caller_that_is_killed():
    script = (
        "import os, time; from linksim.phy.sionna_adapter.process import in_sionnas_process;"
        "print(in_sionnas_process(os.getpid), flush=True); time.sleep(300)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as caller:
        server = psutil.Process(int(caller.stdout.readline()))
        caller.kill()
    wait_until(lambda: not alive([server]), seconds=20)


def test_started_calls_are_waited_for_in_order_and_leave_no_stray_answer(new_process, tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    process.start_in_sionnas_process(first.touch)
    process.start_in_sionnas_process(second.touch)
    process.wait_for_started(first.exists)
    assert first.exists()
    assert process.in_sionnas_process(second.exists) is True


def test_a_started_call_that_fails_ends_the_wait(new_process):
    process.start_in_sionnas_process(functools.partial(int, "not a number"))
    process.wait_for_started(lambda: False)
    assert process.in_sionnas_process(functools.partial(str, "next")) == "next"
