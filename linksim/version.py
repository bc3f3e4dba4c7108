"""What decides whether two sets of counts may be added."""

import functools
import platform

VERSION = "0.3.0"
# Raise it with any change that alters the counts of a unit. A store of another revision opens, but is never extended.
NUMERICS_REVISION = 3

_LIBRARIES = ("numpy", "scipy", "numba", "sionna-no-rt", "tensorflow", "cvxpy")


@functools.cache
def versions() -> dict[str, str]:
    """The versions of all that computes counts, found without importing any of it."""
    from importlib import metadata

    found = {"linksim": VERSION, "numerics": str(NUMERICS_REVISION)}
    found["python"] = ".".join(platform.python_version_tuple()[:2])
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "missing"
    return found
