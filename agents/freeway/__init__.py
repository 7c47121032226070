"""Ramp metering and speed limits."""

from agents.role import Contract, Duty, Role

ROLE = Role(
    order=8,
    model_version=4,
    tables=("freeway",),
    plays_with=(("traffic",),),
    has_strategies=True,
    local_plan="fixed",
    drives_the_road=True,
    contract=Contract(
        (Duty("FreewayCommand", "after any `DetectorReadings` that call for other settings"),)
    ),
)
