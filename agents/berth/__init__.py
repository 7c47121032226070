"""The terminal scheduler: where and when on the quay."""

from agents.role import Contract, Duty, Role

ROLE = Role(
    order=4,
    model_version=2,
    tables=("berth",),
    plays_with=(("quays",),),
    has_strategies=True,
    contract=Contract(
        (Duty("Schedule", "in answer to each `QuayAssignments`", answers="QuayAssignments"),)
    ),
)
