"""The regional router: diverts cargo to other ports by sea."""

from agents.role import Contract, Duty, Role

ROLE = Role(
    order=2,
    model_version=3,
    tables=("region", "other_ports"),
    plays_with=(("quays", "other_ports"), ("quays", "region.network")),
    has_strategies=True,
    contract=Contract(
        (
            Duty(
                "Diversion",
                "for each vessel that it sends away, before that has moored",
                is_rare=True,
            ),
        )
    ),
)
