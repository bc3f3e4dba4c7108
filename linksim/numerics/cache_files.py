"""Files that only save time. Each begins with a digest of its name and content, so no damage goes unnoticed."""

import contextlib
import hashlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

_DIGEST_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path:
    """$LINKSIM_CACHE, else `linksim` in the user's cache folder."""
    if chosen := os.environ.get("LINKSIM_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "linksim"  # noqa: PTH111


def _digest(path: Path, content: bytes) -> bytes:
    digest = hashlib.sha256(path.name.encode() + b"\0")
    digest.update(content)
    return digest.digest()


def read_checked(path: Path) -> bytes | None:
    """What `write_checked` put under this name. None if it is missing, unreadable or damaged."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                digest, content = file.read(_DIGEST_BYTES), file.read()
            if digest == _digest(path, content):
                return content
    return None


def write_checked(path: Path, content: bytes) -> None:
    write_whole(path, _digest(path, content) + content)


def write_whole(path: Path, content: bytes) -> None:
    """Other processes see the whole file or none. Where it cannot be written, nothing happens."""
    draft = path.with_name(f"{uuid.uuid4().hex}.draft")
    try:
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(content)
            if path.is_dir() and not path.is_symlink():
                path.rmdir()  # only an empty one: what a folder holds is not ours
            draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """One process at a time, where the system and the file system have locks."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, ImportError):
            import fcntl

            fcntl.flock(stack.enter_context(path.open("ab")), fcntl.LOCK_EX)
        yield
