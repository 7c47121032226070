import gymnasium
import numpy as np
import psutil
import pytest
from gymnasium.utils.env_checker import check_env

import quayline
import quayline.rl
from tests.support import SMALL

ROAD = {"roles": ["traffic", "freeway"], "duration_h": 0.1}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("engine", ["sumo", "metanet"])
def test_it_passes_gymnasiums_checker_and_its_rewards_are_a_runs_time_spent(tmp_path, engine):
    keys = ROAD | {"traffic.engine": engine}
    env = gymnasium.make("quayline/Freeway-v0", scenario=SMALL, set=keys)
    check_env(env.unwrapped)
    _, info = env.reset(seed=7)
    spent_veh_h, truncated = info["freeway_tts_veh_h"], False
    while not truncated:  # half way from 240 to 900 vehicles an hour, and blank signs
        _, reward, _, truncated, info = env.step(np.array([0, 1, 1], np.float32))
        spent_veh_h -= reward
    env.close()
    assert not [child for child in psutil.Process().children() if child.name() == "sumo"]
    keys |= {"freeway.rate_vph": 570, "run.in_process": True, "run.report": False}
    run = quayline.run(SMALL, out=tmp_path, seed=7, use={"freeway": "fixed"}, set=keys)
    assert spent_veh_h == pytest.approx(run.kpis["freeway_tts_veh_h"], abs=1e-3)
    assert info["state"].time_s == 6.1 * 3600


def test_it_takes_gymnasiums_render_mode_of_none():
    keys = ROAD | {"traffic.engine": "metanet"}
    env = gymnasium.make("quayline/Freeway-v0", scenario=SMALL, set=keys, render_mode=None)
    assert env.render_mode is None
    env.close()


HUB = {"duration_h": 144, "disruptions.2.from_h": 10, "disruptions.2.to_h": 30}
ROLES = [("Berth", "vessel_wait_h"), ("Port", "vessel_wait_h"), ("Trucks", "cost_usd")]


class LastAllowed(quayline.Policy):
    def act(self, observation, mask):
        rows = mask.reshape(8 if len(mask) == 24 else 2, -1)
        return np.array([np.flatnonzero(row)[-1] for row in rows])


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("name", "kpi"), ROLES)
def test_a_ports_rewards_add_up_to_the_kpi_of_the_same_policy_as_a_strategy(tmp_path, name, kpi):
    env = gymnasium.make(f"quayline/{name}-v0", set=HUB)
    check_env(env.unwrapped)
    (seen, info), total, is_over = env.reset(seed=7), 0, False
    while not is_over:
        action = LastAllowed().act(seen, info["action_mask"])
        seen, reward, _, is_over, info = env.step(action)
        total -= reward
    env.close()
    keys = HUB | {"run.in_process": True, "run.report": False, "run.undisrupted": False}
    run = quayline.run("hub", out=tmp_path, seed=7, use={name.lower(): LastAllowed}, set=keys)
    assert total == pytest.approx(run.kpis[kpi], abs=0.01) and total > 0


@pytest.mark.parametrize("mode", ["sync", "async"])
@pytest.mark.parametrize("name", ["Berth", "Port", "Trucks"])
def test_they_run_in_vector_form_across_the_end_of_an_episode(name, mode):
    keys = {"duration_h": 24, "disruptions": []}
    envs = gymnasium.make_vec(f"quayline/{name}-v0", 2, vectorization_mode=mode, set=keys)
    envs.reset(seed=1)
    ends = sum(envs.step(envs.action_space.sample())[3] for _ in range(60))
    envs.close()
    assert (ends > 0).all()
