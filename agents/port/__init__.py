"""The port partitioner: which quay each vessel goes to."""

from agents.role import Contract, Duty, Role

ROLE = Role(
    order=3,
    model_version=2,
    tables=("port",),
    plays_with=(("quays",),),
    has_strategies=True,
    contract=Contract(
        (Duty("QuayAssignments", "at the start and on any news, for all vessels not yet moored"),)
    ),
)
