"""Inland barges, which carry containers by the same messages as any user's carrier."""

from agents.role import Role

ROLE = Role(
    order=10,
    model_version=1,
    tables=("barges",),
    plays_with=(("barges", "quays"),),
    requires="[barges]",
)
