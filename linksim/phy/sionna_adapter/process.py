"""A process of its own for Sionna, since TensorFlow can be neither unloaded nor set up a second time.

It is a plain subprocess. A pool of processes cannot be started from a daemonic one, such as a Dask worker.
"""

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from linksim.montecarlo.process_settings import NO_GPUS, ONE_THREAD, collect_garbage_rarely
from linksim.numerics.set_up import setting_up
from linksim.phy.sionna_adapter import runtime
from linksim.phy.sionna_adapter.install import sionna_folder

_IDLE_SECONDS = 30.0  # loading takes seconds, so the process waits this long for the next code
_PROGRAM = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(float(sys.argv[1]))"
# Sionna needs no Keras. Asked for the legacy one, which is a package apart, TensorFlow does not import its own.
_ENVIRONMENT = ONE_THREAD | NO_GPUS | {"TF_USE_LEGACY_KERAS": "1"}
_BROKEN_PIPE = (OSError, EOFError, pickle.UnpicklingError)
_Answer = TypeVar("_Answer")


class _Server:
    """Sionna's process. It answers calls in the order in which they were sent."""

    def __init__(self) -> None:
        command = [sys.executable, "-c", _PROGRAM, str(_IDLE_SECONDS), *map(str, sys.path)]
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self.process: Any = subprocess.Popen(command, env=os.environ | _ENVIRONMENT, **pipes)
        self.sent = self.answered = 0

    def send(self, call: Callable[[], object]) -> None:
        pickle.dump(call, self.process.stdin)
        self.process.stdin.flush()
        self.sent += 1

    def next_answer(self) -> Any:
        with setting_up(None if self.answered else runtime.LOADING):
            answer = pickle.load(self.process.stdout)
        self.answered += 1
        return answer


_lock = threading.Lock()
_servers: dict[int, _Server] = {}  # by the caller's process number, since a fork must not share its parent's pipes


@contextlib.contextmanager
def _server() -> Iterator[_Server]:
    """This caller's server. If that has ended, the block ends quietly, and the next one gets a new server."""
    sionna_folder()  # a wrong install is refused at once
    with _lock, contextlib.suppress(*_BROKEN_PIPE):
        if os.getpid() not in _servers:
            _servers[os.getpid()] = _Server()
        try:
            yield _servers[os.getpid()]
        except BaseException:  # after Ctrl-C, a late answer would be taken for that of the next call
            stop()
            raise


def in_sionnas_process(call: Callable[[], _Answer]) -> _Answer:
    """If that fails, the call is made here, where it either works or shows its error."""
    for _ in range(2):  # an idle process has ended, so the second try starts a new one
        with _server() as server:
            server.send(call)
            return [server.next_answer() for _ in range(server.sent - server.answered)][-1]
    return call()


def start_in_sionnas_process(call: Callable[[], None]) -> None:
    """Return without waiting for the call. If it fails, nobody is told."""
    with _server() as server:
        server.send(call)


def wait_for_started(is_enough: Callable[[], bool]) -> None:
    """Wait for one started call after another, until `is_enough` or none is left."""
    if os.getpid() in _servers:
        with _server() as server:
            while server.answered < server.sent and not is_enough():
                server.next_answer()


@atexit.register
def stop() -> None:
    """End this caller's Sionna process, if it has one."""
    if server := _servers.pop(os.getpid(), None):
        with contextlib.suppress(OSError), server.process:
            server.process.kill()


def serve(idle_seconds: float) -> None:
    """Answer pickled calls, until one fails, the caller's pipe closes, or none has come for `idle_seconds`."""
    collect_garbage_rarely()
    calls, answers = os.fdopen(sys.stdin.fileno(), "rb"), os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what Sionna prints must not mix with the answers
    try:
        while True:
            (idle := threading.Timer(idle_seconds, os._exit, [0])).start()
            calls.peek()
            idle.cancel()
            pickle.dump(pickle.load(calls)(), answers)
            answers.flush()
    finally:
        os._exit(0)
