"""One run at a time in a folder. A file lock would not do: some mounts have none, and some hold on one node only."""

import contextlib
import errno
import os
import socket
import uuid
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from linksim.errors import InputError
from linksim.montecarlo.interrupts import before_termination


@contextlib.contextmanager
def held(folder: Path) -> Iterator[None]:
    """Make the folder, and claim it with a subfolder whose one file is named after this process.

    A claim does not expire, since a suspended run would wake up and write.
    """
    claim, draft = folder / ".claim", folder / f".claim.{uuid.uuid4().hex}"
    for owner in list(claim.glob("*@*")):
        pid, _, machine = owner.name.partition("@")
        if machine != _machine() or not pid.isdecimal() or _is_alive(int(pid)):
            raise InputError(
                f"{folder} is busy: process {pid} on {machine.partition('@')[0]} has claimed it. Wait for that run to "
                f"end, or choose another --out. If it was killed, delete {claim} and run again to resume."
            )
        _release(claim, pid)
    draft.mkdir(parents=True)
    try:
        (draft / f"{os.getpid()}@{_machine()}").touch()
        draft.rename(claim)  # atomic also between nodes, and it fails if the claim holds a file
    except OSError as error:
        _release(draft, os.getpid())
        if error.errno in (errno.ENOTEMPTY, errno.EEXIST):
            raise InputError(f"{folder} is busy: another run has claimed it with {claim}.") from None
        raise
    try:
        with before_termination(lambda: _release(claim, os.getpid())):  # a fork has its own number, and frees nothing
            yield
    finally:
        _release(claim, os.getpid())


def _release(claim: Path, pid: int | str) -> None:
    with contextlib.suppress(OSError):  # another run may have been quicker, and its claim must stand
        (claim / f"{pid}@{_machine()}").unlink()
        claim.rmdir()


def _machine() -> str:
    """Names the host and its PID namespace, since containers may share a host name but not their process numbers."""
    numbers = Path("/proc/self/ns/pid")
    return f"{quote(socket.gethostname(), safe='')}@{numbers.stat().st_ino if numbers.exists() else 0}"


def _is_alive(pid: int) -> bool:
    import psutil

    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)
