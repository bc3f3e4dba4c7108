"""Find Numba a place for its compiled kernels where the install is read-only."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path


def ensure_writable() -> None:
    """Numba refuses to define a cached kernel if it can write neither beside the source nor in the home folder."""
    if os.environ.get("NUMBA_CACHE_DIR") or os.access(Path(__file__).parent, os.W_OK):
        return
    from linksim.phy.disk_cache import cache_folder

    folder = cache_folder() / "numba"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="linksim-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["NUMBA_CACHE_DIR"] = str(folder)  # workers inherit it
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()
