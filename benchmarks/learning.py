"""Times the Gymnasium environments, or trains a policy with Stable-Baselines3 and scores it.

python benchmarks/learning.py speed
python benchmarks/learning.py berth|freeway [MINUTES]

Training draws its own seeds, and nothing is tuned. The policy is scored by `quayline assess`, the
freeway's on the cases that have the road which it was trained on.
"""

import json
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import quayline
from quayline.experiments.assess.plan import PLANS

SHIPS = {"roles": ["events", "port", "berth", "terminal"]}


class Trained(quayline.Policy):
    def __init__(self, model: str) -> None:
        from sb3_contrib import MaskablePPO
        from stable_baselines3 import PPO

        self.model = (MaskablePPO if "berth" in Path(model).name else PPO).load(model)

    def act(self, observation, mask):
        masks = {} if mask is None else {"action_masks": mask}
        return self.model.predict(observation, deterministic=True, **masks)[0]


def speed() -> None:
    print("| role | `hub` | `hub` with ships alone | the starter port |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        starter = Path(scratch, "starter")
        new = [sys.executable, "-m", "quayline", "new", "scenario", starter]
        subprocess.run(new, check=True, capture_output=True)
        for kind in (quayline.BerthEnv, quayline.PortEnv, quayline.TrucksEnv):
            alone = "" if kind is quayline.TrucksEnv else rate(kind("hub", SHIPS))
            print(f"| `{kind.__name__}` | {rate(kind('hub'))} | {alone} | {rate(kind(starter))} |")


def rate(env) -> int:
    """Return the decisions for each second of CPU, over three episodes of random actions."""
    decisions, began = 0, time.process_time()
    env.action_space.seed(0)
    for seed in range(3):
        env.reset(seed=seed)
        while not env.step(env.action_space.sample())[3]:
            decisions += 1
    return round(decisions / (time.process_time() - began))


def train(role: str, minutes: float) -> None:
    import torch
    from sb3_contrib import MaskablePPO
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    torch.set_num_threads(1)
    plan = tomllib.loads((PLANS / f"{role}.toml").read_text())
    scenario = plan["cases"][0]["scenario"]
    kind, learner = {
        "berth": (quayline.BerthEnv, MaskablePPO),
        "freeway": (quayline.FreewayEnv, PPO),
    }[role]
    env = VecNormalize(DummyVecEnv([lambda: kind(scenario, plan["set"])]), norm_obs=False)
    model, until = learner("MlpPolicy", env, seed=1), time.monotonic() + 60 * minutes
    model.learn(10**9, callback=lambda *_: time.monotonic() < until)
    cases = [case["name"] for case in plan["cases"] if case["scenario"] == scenario]
    with tempfile.TemporaryDirectory() as scratch:
        model.save(path := Path(scratch, f"{role}.zip"))
        command = [sys.executable, "-m", "quayline", "assess", role, "--out", f"{scratch}/out"]
        command += ["--use", f"{role}={__file__}:Trained", "--set", f"{role}.model={path}"]
        subprocess.run([*command, *(f"--case={name}" for name in cases)], check=False)
        score = json.loads(Path(scratch, "out/assessment.json").read_text())["score"]
    print(f"{role}: {model.num_timesteps:,} decisions in {minutes:g} min, and a score of {score}.")


if __name__ == "__main__":
    if sys.argv[1] == "speed":
        speed()
    else:
        train(sys.argv[1], float(sys.argv[2]) if sys.argv[2:] else 30)
