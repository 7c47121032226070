"""Finds the user's own modules in this process, so that a run is not reused once they change."""

import contextlib
import hashlib
import os
import site
import sys
from collections.abc import Mapping
from pathlib import Path

from quayline._packages import PACKAGES, ROOT


def digests() -> dict[str, str]:
    """Return the SHA-256 of each imported module that is not installed, by its path."""
    ours = (ROOT / name for name in (*PACKAGES, "quayline"))
    installed = (*site.getsitepackages(), site.getusersitepackages(), Path(os.__file__).parent)
    left_out = tuple(f"{own}{os.sep}" for own in (*installed, *ours))
    names = (getattr(own, "__dict__", {}).get("__file__") for own in list(sys.modules.values()))
    users = {own for own in names if isinstance(own, str) and not own.startswith(left_out)}
    return {name: digest for name in sorted(users) if (digest := _digest(name))}


def have_changed(modules: Mapping[str, str]) -> bool:
    return any(_digest(name) != digest for name, digest in modules.items())


def _digest(name: str) -> str | None:
    with contextlib.suppress(OSError):
        return hashlib.sha256(Path(name).read_bytes()).hexdigest()
    return None
