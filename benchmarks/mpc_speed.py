"""An MPC decision beside sym-metanet with CasADi and IPOPT, and for all of I-710.

    python benchmarks/mpc_speed.py

Both solve the decisions of ramp-burst-metanet's first 100 minutes, with the same state, forecast,
bounds and cost. sym-metanet has one anticipation constant, so both use 60. IPOPT works by single
shooting, with at most 100 iterations, from the warm start alone and then from all of our starts.
"""

import statistics
import tempfile
import time
from pathlib import Path
from unittest import mock

import casadi
import numpy as np

from agents.freeway import mpc, strategies
from agents.metanet import kernel
from tests.agents.metanet import peer
from tests.support import Played


def recorded(owner, name, scenario, **overrides):
    """The arguments, result and seconds of each call of a function in a run."""
    calls, real = [], getattr(owner, name)

    def record(*arguments):
        began = time.perf_counter()
        result = real(*arguments)
        calls.append((arguments, result, time.perf_counter() - began))
        return result

    with mock.patch.object(owner, name, record), tempfile.TemporaryDirectory() as folder:
        Played(Path(folder), scenario, {"freeway": "mpc"}, **overrides).complete()
    return calls


def ipopt(seen):
    step, (moves, controls), steps = peer.step_function(), seen.highest.shape, len(seen.demands)
    plan, given = (
        casadi.SX.sym("plan", controls, moves),
        casadi.SX.sym("given", 22 + controls + 2 * steps),
    )
    x, last, demands = given[:22], given[22 : 22 + controls], given[22 + controls :]
    cost = seen.change_weight * casadi.sumsqr(casadi.diff(casadi.horzcat(last, plan), 1, 1))
    for k in range(steps):
        move = plan[:, min(k // seen.steps_per_move, moves - 1)]
        x = step(x, casadi.vertcat(102 * move[1:], move[0]), demands[2 * k : 2 * k + 2])
        cost += (2.5 * casadi.sum1(x[:10]) + casadi.sum1(x[20:])) / 360
        cost += seen.queue_weight * casadi.fmax(0, x[21] - seen.longest_queues[1]) ** 2
    options = {
        "print_time": False,
        "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 100, "tol": 1e-4},
    }
    return casadi.nlpsol("mpc", "ipopt", {"x": casadi.vec(plan), "p": given, "f": cost}, options)


def main():
    calls = recorded(mpc, "optimise", "ramp-burst-metanet", duration_h=100 / 60, **peer.OVERRIDES)
    solver, rows = ipopt(calls[0][0][1]), []
    for (layout, seen, warm), (cost, _), seconds in calls[::2]:
        given = np.concatenate([seen.rho, seen.v, seen.w, seen.last_move, seen.demands.ravel()])
        costs, times_s = [], []
        for start in mpc.starts(layout, seen, warm):
            began = time.perf_counter()
            found = solver(
                x0=start.ravel(), p=given, lbx=seen.lowest.ravel(), ubx=seen.highest.ravel()
            )
            times_s.append(time.perf_counter() - began)
            plan = np.array(found["x"]).reshape(warm.shape)
            costs.append(kernel.cost_and_slope(layout.road, seen, plan, np.empty_like(plan)))
            assert abs(costs[-1] - float(found["f"])) < 1e-3 * costs[-1]
        rows.append((seconds, cost, times_s[0], costs[0], sum(times_s), min(costs)))
    means = np.mean(rows, axis=0).reshape(3, 2)
    print("solver              mean_ms  times_ours  mean_cost")
    for name, (seconds, cost) in zip(
        ("ours", "IPOPT, warm start", "IPOPT, all starts"), means, strict=True
    ):
        print(f"{name:18} {1000 * seconds:8.1f} {seconds / means[0, 0]:11.1f} {cost:10.3f}")
    whole = recorded(
        strategies.Mpc,
        "decide",
        "morning-peak",
        start_h=7,
        duration_h=0.75,
        traffic__engine="metanet",
    )
    times_s = [seconds for *_, seconds in whole]
    print(
        f"I-710, both directions: mean {statistics.mean(times_s):.3f} s, longest "
        f"{max(times_s):.3f} s, of 30 s"
    )


if __name__ == "__main__":
    main()
