"""Saves each point of a sweep in a folder of its own, and finds those that are there already."""

import contextlib
import hashlib
import json
import shutil
from collections.abc import Collection
from pathlib import Path

import msgspec

from broker.errors import InputError
from broker.federation import JOURNAL_FILE
from quayline._version import __version__
from quayline.execution.earlier_results import changed_models
from scenarios.files import SCENARIO_FILE
from scenarios.loader import read_document
from scenarios.resolved import ResolvedScenario, save
from scenarios.roles import MODEL_VERSIONS


def pack(resolved: ResolvedScenario, scratch: Path) -> str:
    """Save a point with all that it needs, under a name that changes whenever any of that, or a
    model that it uses, does. Returns the name."""
    (draft := scratch / "draft").mkdir()
    save(resolved.with_seed(0), draft, portable=True)
    digest = hashlib.sha256(__version__.encode())
    for role in resolved.scenario.active_roles:
        if MODEL_VERSIONS.get(role, 1) != 1:
            digest.update(f"{role} {MODEL_VERSIONS[role]}".encode())
    for path in sorted(filter(Path.is_file, draft.rglob("*"))):
        digest.update(f"{path.relative_to(draft).as_posix()}\0".encode() + path.read_bytes())
    key = digest.hexdigest()[:16]
    shutil.rmtree(scratch / key, ignore_errors=True)
    draft.rename(scratch / key)
    return key


def stored_points(points: Path, wanted: Collection[str], scratch: Path) -> dict[str, str]:
    """Find the points packed in `scratch` that an earlier Quayline stored under another name.

    A saved scenario spells out every default, so each new key changes the name of a point that
    still means the same. Returns the stored name for each wanted one that is found.
    """
    names = set(wanted)
    others = [home for home in sorted(points.iterdir()) if home.name not in names]
    if not others:
        return {}
    missing = {_meaning(scratch / key): key for key in names if not (points / key).exists()}
    found = {}
    for home in others if missing else ():
        with contextlib.suppress(InputError):  # whatever else lies there is not a point
            if (key := missing.get(_meaning(home))) and _has_current_models(home):
                found[key] = home.name
    return found


def _meaning(home: Path) -> str:
    """A digest of a point's scenario as today's schema reads it, and of its other files."""
    document = read_document(home)
    strategies = {role: (own.in_use, own.tables) for role, own in document.strategies.items()}
    text = json.dumps(msgspec.to_builtins((document.scenario, strategies)))
    text = text.replace(json.dumps(str(home.resolve()))[1:-1], "")
    digest = hashlib.sha256(json.dumps(json.loads(text, parse_int=float), sort_keys=True).encode())
    for path in sorted(filter(Path.is_file, home.rglob("*"))):
        name = path.relative_to(home).as_posix()
        if not name.startswith((SCENARIO_FILE, "seed-")) and "__pycache__" not in name:
            digest.update(f"{name}\0".encode() + path.read_bytes())
    return digest.hexdigest()


def _has_current_models(home: Path) -> bool:
    roles = read_document(home).scenario.active_roles
    return not any(changed_models(run.parent, roles) for run in home.glob(f"*/{JOURNAL_FILE}"))
