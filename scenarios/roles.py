"""The nine roles: which agent plays each, and which strategies come with it."""

from agents.berth import strategies as berth
from agents.freeway import strategies as freeway
from agents.freeway.fmu import Fmu
from agents.freeway.interface import FreewayStrategy
from agents.port import strategies as port
from agents.region import strategies as region
from agents.trucks import strategies as trucks
from broker.remote.rules import Remote, Traci

ROLES = ("events", "region", "port", "berth", "terminal", "trucks", "traffic", "freeway", "costs")

# Raise a role's number with any change after which it sends other messages, or stores other state,
# for the same scenario. A run that was made with another number is not continued, but run again.
MODEL_VERSIONS = {
    "events": 1,
    "region": 2,
    "port": 2,
    "berth": 2,
    "terminal": 3,
    "trucks": 3,
    "traffic": 4,
    "freeway": 3,
    "costs": 2,
}

_FREEWAY: dict[str, type[FreewayStrategy]] = {**freeway.BUILT_IN, "fmu": Fmu}

# The first of each role is its default.
STRATEGIES: dict[str, dict[str, type]] = {
    "region": dict(region.BUILT_IN),
    "port": dict(port.BUILT_IN),
    "berth": dict(berth.BUILT_IN),
    "trucks": dict(trucks.BUILT_IN),
    "freeway": dict(_FREEWAY),
}
REMOTE, TRACI = "remote", "traci"
OUTSIDE = (REMOTE, TRACI)  # the strategies that stand for an outside controller
for _built_in in STRATEGIES.values():
    _built_in[REMOTE] = Remote
STRATEGIES["freeway"][TRACI] = Traci


def agent_spec(role: str) -> str:
    return f"agents.{role}.agent:{role.title()}Agent"
