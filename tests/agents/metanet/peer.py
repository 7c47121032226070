"""The benchmark road in sym-metanet, which has one anticipation constant where we have two."""

import casadi
import sym_metanet as peer

NU = 60
OVERRIDES = {"traffic.metanet.nu_denser": NU, "traffic.metanet.nu_thinner": NU}


def step_function():
    """(densities, speeds, queues; four limits, the ramp's share of 2,000; two demands) → state."""
    engine = peer.engines.use("casadi", sym_type="SX")
    shared = (5, 0.5, 180, 33.5, 102, 1.867)
    start, merge, end = (peer.Node(name=name) for name in ("start", "merge", "end"))
    before = peer.LinkWithVsl(8, *shared, segments_with_vsl={4, 5, 6, 7}, alpha=0.1, name="before")
    net = peer.Network().add_path(
        origin=peer.MainstreamOrigin(name="main"),
        path=(start, before, merge, peer.Link(2, *shared, name="after"), end),
        destination=peer.Destination(name="out"),
    )
    net.add_origin(peer.MeteredOnRamp(2000, "in", name="ramp"), merge)
    net.step(T=10 / 3600, tau=18 / 3600, eta=NU, kappa=40, delta=0.0122)
    step = engine.to_function(net=net, compact=1, T=10 / 3600)
    x, u, d = (casadi.SX.sym(name, size) for name, size in (("x", 22), ("u", 5), ("d", 2)))
    no_limit_at_the_entrance = 1000
    after = step(
        rho=x[:10],
        v=x[10:20],
        w=x[20:],
        v_ctrl=casadi.vertcat(u[:4], no_limit_at_the_entrance),
        r=u[4],
        d=d,
    )
    return casadi.Function(
        "step", [x, u, d], [casadi.vertcat(after["rho+"], after["v+"], after["w+"])]
    )
