"""Finds what the agents' folders declare: the roles, their strategies and their disruptions."""

import pkgutil
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import agents
from agents.disruption import Disruption
from agents.role import Role
from broker.plugins import load_class
from broker.remote.rules import Ntcip, Remote, Traci

REMOTE, TRACI, NTCIP = "remote", "traci", "ntcip"
OUTSIDE = (REMOTE, TRACI, NTCIP)  # the strategies that stand for an outside controller


def _roles() -> Iterator[tuple[str, Role]]:
    for folder in (folder for folder in pkgutil.iter_modules(agents.__path__) if folder.ispkg):
        if role := getattr(import_module(f"agents.{folder.name}"), "ROLE", None):
            yield folder.name, role


def _strategies(role: str) -> dict[str, type]:
    of_the_road = {TRACI: Traci, NTCIP: Ntcip} if DECLARED_ROLES[role].drives_the_road else {}
    return {**import_module(f"agents.{role}.strategies").BUILT_IN, REMOTE: Remote, **of_the_road}


def _disruptions(role: str) -> Iterator[type[Disruption]]:
    package = import_module(f"agents.{role}")
    for file in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        for kind in vars(import_module(file.name)).values() if "disruption" in file.name else ():
            is_own = isinstance(kind, type) and kind.__module__ == file.name
            # A base has no tag of its own, and msgspec then gives it its name.
            if (
                is_own
                and issubclass(kind, Disruption)
                and kind.__struct_config__.tag != kind.__name__
            ):
                yield kind


DECLARED_ROLES = dict(sorted(_roles(), key=lambda pair: pair[1].order))
ROLES = tuple(DECLARED_ROLES)
MODEL_VERSIONS = {name: role.model_version for name, role in DECLARED_ROLES.items()}
STRATEGIES = {name: _strategies(name) for name in ROLES if DECLARED_ROLES[name].has_strategies}
# The roles that others rely on. An agent under any other name is a new one.
CONTRACTS = {name: own.contract for name, own in DECLARED_ROLES.items() if own.contract.duties}
ROLE_OF_TABLE = {table: name for name, role in DECLARED_ROLES.items() for table in role.tables}
DISRUPTIONS = tuple(kind for role in ROLES for kind in _disruptions(role))


def agent_spec(role: str) -> str:
    return f"agents.{role}.agent:{role.title()}Agent"


def agent_class(role: str) -> Any:
    """Load a built-in role's agent, which has its `settings_type` and any `interface`."""
    return load_class(agent_spec(role))
