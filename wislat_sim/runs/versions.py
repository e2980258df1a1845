"""What computes a result: this package's code, and the libraries under it."""

import hashlib
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from wislat_sim.core.version import SOLVER_REVISION, __version__

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "simpy")
_installed = cache(version)


def versions() -> dict[str, Any]:
    """Those of this process, by name."""
    ours = {
        "wislat-sim": __version__,
        "solver": SOLVER_REVISION,
        "python": platform.python_version(),
    }
    return ours | {name: _installed(name) for name in _LIBRARIES}


def differences(one: dict[str, Any], other: dict[str, Any]) -> str:
    """As "numpy 2.0.0, not 2.1.0", for each version that both state. Empty if they agree."""
    names = (name for name in one if name in other and one[name] != other[name])
    return "; ".join(f"{name} {one[name]}, not {other[name]}" for name in names)


@cache
def code_digest() -> str:
    """Tells apart two checkouts of one version number, by their code and weights."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for path in sorted([*package.rglob("*.py"), *package.rglob("*.npz")], key=Path.as_posix):
        if not any(part.startswith(".") for part in path.relative_to(package).parts):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]
