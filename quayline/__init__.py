"""Quayline simulates what a port disruption does to ships, yards, trucks and the freeway.

Everything is imported from this package, and each name is loaded when it is first used.

    import quayline

    result = quayline.run("ramp-burst-metanet", use={"freeway": "alinea"})
    print(result.kpis["freeway_tts_veh_h"], result.report)

`run` simulates a scenario once. `compare`, `study` and `sweep` make many runs on paired seeds.
`forecast` looks at the coming days, and `assess` tests a strategy against a plan. `berth` and
`route` plan without a simulation. To write a strategy of your own, start from its role's protocol,
such as `FreewayStrategy`. To add a role, subclass `Agent`. `Stepper` lets you make a role's
decisions yourself, and with the extra "rl", `BerthEnv` and its like are Gymnasium environments.

Quayline's own errors derive from `QuaylineError`, and it logs under the name "quayline".
"""

from typing import TYPE_CHECKING

from quayline._packages import import_ours, public_homes
from quayline._version import __version__ as __version__

if TYPE_CHECKING:
    from quayline._public import *  # noqa: F403
else:
    _NEEDS_AN_EXTRA = "quayline.rl"

    def __getattr__(name):
        if name == "__all__":
            return sorted(name for name, home in public_homes().items() if home != _NEEDS_AN_EXTRA)
        if name not in public_homes():
            raise AttributeError(f"module 'quayline' has no attribute {name!r}")
        return getattr(import_ours(public_homes()[name]), name)

    def __dir__():
        names = [*public_homes(), *(name for name in globals() if name.startswith("__"))]
        try:
            import gymnasium  # noqa: F401
        except ImportError:
            # help() loads every name that is listed here.
            return [name for name in names if public_homes().get(name) != _NEEDS_AN_EXTRA]
        return names
