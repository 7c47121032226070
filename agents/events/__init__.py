"""Plays the scenario's vessel calls and disruptions."""

from agents.role import Contract, Duty, Role

ROLE = Role(
    order=1,
    model_version=2,
    plays_with=(("quays",), ("disruptions",)),
    is_awaited=True,
    contract=Contract(
        (
            Duty("VesselCall", "before each vessel arrives, with its estimated times"),
            Duty("VesselArrival", "as each vessel reaches the anchorage"),
        )
    ),
)
