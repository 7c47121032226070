"""Quayline simulates what a port disruption does to ships, yards, trucks and the freeway.

Everything is imported from this package, and each name is loaded when it is first used.

    import quayline

    result = quayline.run("ramp-burst-metanet", use={"freeway": "alinea"})
    print(result.kpis["freeway_tts_veh_h"], result.report)

`run` simulates a scenario once. `compare`, `study` and `sweep` make many runs on paired seeds.
`assess` tests a strategy against a plan. `berth` and `route` plan without a simulation. To write a
strategy of your own, start from its role's protocol, such as `FreewayStrategy`. To add a role,
subclass `Agent`. With the extra "rl", `FreewayEnv` is a Gymnasium environment.

Quayline's own errors derive from `QuaylineError`, and it logs under the name "quayline".
"""

from typing import TYPE_CHECKING

from quayline._packages import import_ours, public_homes
from quayline._version import __version__ as __version__

if TYPE_CHECKING:
    from quayline._public import *  # noqa: F403
else:

    def __getattr__(name):
        if name == "__all__":
            return sorted(public_homes().keys() - {"FreewayEnv"})  # which needs an extra
        if name not in public_homes():
            raise AttributeError(f"module 'quayline' has no attribute {name!r}")
        return getattr(import_ours(public_homes()[name]), name)

    def __dir__():
        names = [*public_homes(), *(name for name in globals() if name.startswith("__"))]
        try:
            import gymnasium  # noqa: F401
        except ImportError:
            names.remove("FreewayEnv")  # help() loads every name that is listed here
        return names
