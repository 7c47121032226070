"""Installs a run's hooks in each Python process of a TraCI script, and then leaves no trace.

The script may have a module named `sumo_net` too, so ours is in `sys.modules` only while it loads.
"""

import contextlib
import importlib
import importlib.util
import os
import sys
from types import ModuleType

_PACKAGE = "sumo_net"
_LEAST_PYTHON = (3, 11)
_ours: "dict[str, ModuleType]" = {}


def _take_out() -> "dict[str, ModuleType]":
    names = [name for name in sys.modules if name.partition(".")[0] == _PACKAGE]
    return {name: sys.modules.pop(name) for name in names}


def _import_ours(module: str) -> ModuleType:
    theirs = _take_out()
    sys.modules.update(_ours)
    try:
        return importlib.import_module(module)
    finally:
        _ours.update(_take_out())
        sys.modules.update(theirs)


def _start() -> None:
    from pathlib import Path

    here = Path(__file__).parent
    sys.path[:] = [folder for folder in sys.path if Path(folder) != here]
    if "QUAYLINE_BRIEFING" in os.environ and sys.version_info >= _LEAST_PYTHON:
        spec = importlib.util.spec_from_file_location(_PACKAGE, here.parents[1] / "__init__.py")
        assert spec
        _ours[_PACKAGE] = importlib.util.module_from_spec(spec)
        _import_ours("sumo_net.scripts.hooks").install(_import_ours)
    this = sys.modules.pop(__name__)
    with contextlib.suppress(ImportError):
        importlib.import_module(__name__)  # the one that this has hidden
    sys.modules.setdefault(__name__, this)


if __name__ == "sitecustomize":
    _start()
