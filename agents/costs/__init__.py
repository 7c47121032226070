"""The cost and emission analyser."""

from agents.role import Contract, Duty, Role

ROLE = Role(
    order=9,
    model_version=3,
    tables=("costs",),
    plays_with=(("quays",), ("traffic",)),
    contract=Contract(
        (Duty("CostLines", "now and then and at the end, with what has accrued and each `Charge`"),)
    ),
)
