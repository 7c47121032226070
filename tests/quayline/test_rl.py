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
