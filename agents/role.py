"""How a role is declared: once, as `ROLE` in the `__init__.py` of its agent's folder."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Role:
    """What the rest of Quayline knows of a role. Its name is that of its folder."""

    order: int  # its place among the roles, which breaks ties in a run
    # Raise this with any change after which the role sends other messages, or stores other state,
    # for the same scenario. A run that was made with another number is not continued, but repeated.
    model_version: int
    tables: tuple[str, ...] = ()  # those of a scenario whose keys do nothing without it
    plays_with: tuple[tuple[str, ...], ...]  # by default it plays if any group of keys is all given
    requires: str = ""  # the table without which it cannot play, as a scenario writes it
    has_strategies: bool = False  # as `BUILT_IN` in its strategies.py. The first is the default
    local_plan: str = "none"  # the strategy that stands in for an outside controller
    drives_the_road: bool = False  # so that a TraCI script or a central system can be its strategy
    is_awaited: bool = False  # if played from outside, since no ledger balances without it
