"""Holds TraCI scripts in a run against the same scripts on plain SUMO, on three_ramps.

    QUAYLINE_DATA=DIR python benchmarks/traci_scripts.py [rates] [times] [--seeds 4] [--repeats 3]

The scripts are the three published controllers in tests/data/published, which need the extra `dev`.
Each runs for the network's 4,200 s.

`rates` compares every meter's rate in every step. `times` adds a script that asks for every
vehicle's speed in every step of 900 s, one that only steps, and one that takes one long step. Each
script times itself, from the return of `traci.start` to its `traci.close`. In a run, that includes
Quayline's own measuring. The whole commands are timed too, with no baseline and no report. Each is
run on the configuration as it is, and on the road that `quayline corridor` makes of it.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from itertools import pairwise, product
from pathlib import Path

import quayline
from sumo_net import programs

PUBLISHED = Path(__file__).parents[1] / "tests/data/published"
TIMED = """
import sys, time, traci
sys.path.insert(0, {folder!r})
start, close, marks = traci.start, traci.close, []
def timed_start(command):
    start(command)
    marks.append(time.perf_counter())
def timed_close():
    open({result!r}, "w").write(str(time.perf_counter() - marks[0]))
    close()
traci.start, traci.close = timed_start, timed_close
sys.argv[1:] = ["--seed", "1"]
{body}
"""
START = 'traci.start(["sumo", "-c", "Configuration_1.sumocfg", "--seed", "1", "--no-step-log"])\n'
EVERY_VEHICLE = f"""{START}
for _ in range(1800):
    traci.simulationStep()
    speeds = [traci.vehicle.getSpeed(vehicle) for vehicle in traci.vehicle.getIDList()]
traci.close()
"""
NAMES = ("alinea", "hero", "metaline")
BODIES = {name: f"import {name}" for name in NAMES}
BODIES["every vehicle"] = EVERY_VEHICLE
BODIES["only steps"] = START + "for _ in range(8400):\n    traci.simulationStep()\ntraci.close()"
BODIES["one long step"] = START + "traci.simulationStep(4200.0)\ntraci.close()"
ROADS = ("Configuration_1.sumocfg", "road")
RUN = [sys.executable, "-m", "quayline", "run", "--out=out"]
RUN += ['--set=freeway.baseline=""', "--set=run.report=false"]


def run(command: list[object], home: Path) -> float:
    """Return the command's seconds."""
    shutil.rmtree(home / "out", ignore_errors=True)
    environment = programs.environment()
    environment["PATH"] = os.pathsep.join([str(programs.home() / "bin"), environment["PATH"]])
    began = time.perf_counter()
    subprocess.run(command, cwd=home, env=environment, check=True, capture_output=True)
    return time.perf_counter() - began


def rates(home: Path, given: argparse.Namespace) -> None:
    for name, seed in product(NAMES, range(1, given.seeds + 1)):
        script = PUBLISHED / f"{name}.py"
        run([sys.executable, script, f"--seed={seed}", "--rates=plain.json"], home)
        own = ("--set=freeway.arguments=--rates=ours.json", f"--use=freeway={script}")
        run([*RUN, ROADS[0], f"--seed={seed}", *own], home)
        plain, ours = (json.loads((home / f"{n}.json").read_text()) for n in ("plain", "ours"))
        changes = sum(a != b for own in plain.values() for a, b in pairwise(own) if a is not None)
        verdict = "the same" if plain == ours else "DIFFERENT"
        print(f"{name}, seed {seed}: {verdict}, with {changes} changes of a rate", flush=True)


def times(home: Path, given: argparse.Namespace) -> None:
    def timed(command: list[object]) -> tuple[float, float]:
        whole_s = run(command, home)
        return float((home / "seconds").read_text()), whole_s

    for name, body in BODIES.items():
        text = TIMED.format(folder=str(PUBLISHED), result=str(home / "seconds"), body=body)
        (home / "timed.py").write_text(text)
        ours = [*RUN, "--use=freeway=timed.py"]
        shorter = ["--set=duration_h=0.25"] * (body == EVERY_VEHICLE)
        commands = ([sys.executable, "timed.py"], [*ours, ROADS[0]], [*ours, ROADS[1], *shorter])
        repeats = [[s for own in commands for s in timed(own)] for _ in range(given.repeats)]
        plain, plain_whole, tapped, whole, relayed, _ = map(
            statistics.median, zip(*repeats, strict=True)
        )
        print(
            f"{name}: {plain:.2f} s on plain SUMO; as it is {tapped:.2f} s, ratio "
            f"{tapped / plain:.2f}; imported {relayed:.2f} s, ratio {relayed / plain:.2f}; whole "
            f"commands {plain_whole:.1f} s and, as it is, {whole:.1f} s",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["rates", "times"])
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        original = Path(os.environ["QUAYLINE_DATA"], "nets/three_ramps")
        home = shutil.copytree(original, Path(scratch, "net"), copy_function=shutil.copyfile)
        home.chmod(0o755)
        quayline.corridor(home / "Configuration_1.sumocfg", home / "road")
        for part in given.parts:
            {"rates": rates, "times": times}[part](home, given)


if __name__ == "__main__":
    main()
