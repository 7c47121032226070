"""Runs a script on a SUMO project, both on plain SUMO and through Quayline."""

import json
import os
import shutil
import subprocess
import sys
import textwrap
from xml.etree import ElementTree

import quayline
from sumo_net import programs
from tests.support import ROOT

SCRIPTS = ROOT / "tests/data/scripts"
QUICK = {"run.report": False, "freeway.baseline": ""}
# traci.start waits a whole second whenever SUMO is not yet listening.
OPENING = """
import json, os, sys, time
import traci
from traci import constants as tc
traci.main.time = type(sys)("time")
traci.main.time.sleep = lambda _: time.sleep(0.02)
out = {}
def start(*more, **how):
    traci.start(["sumo", "-c", "r.sumocfg", "--no-step-log", "-W", *more], numRetries=3000, **how)
def steps(count):
    for _ in range(count):
        traci.simulationStep()
"""
CLOSING = """
with open("out.json", "w") as file:
    json.dump(out, file)
"""


def project(folder):
    """Copy the small road and its scripts into a folder."""
    return shutil.copytree(SCRIPTS, folder, dirs_exist_ok=True)


def write(folder, body, name="mine.py"):
    (folder / name).write_text(OPENING + textwrap.dedent(body) + CLOSING)
    return name


def written(folder):
    return json.loads((folder / "out.json").read_text())


def on_plain_sumo(folder, *command):
    """Run Python with these arguments, and return what it printed."""
    environment = programs.environment()
    environment["PATH"] = os.pathsep.join([str(programs.home() / "bin"), environment["PATH"]])
    how = {"cwd": folder, "env": environment, "capture_output": True, "text": True}
    done = subprocess.run([sys.executable, *map(str, command)], **how)
    assert done.returncode == 0, done.stderr
    return done.stdout


def run(folder, body, keys=(), scenario="r.sumocfg", out="out", **options):
    """Run a script through Quayline. The folder must be the working one."""
    use = {"freeway": write(folder, body)}
    return quayline.run(scenario, out=out, use=use, set=QUICK | dict(keys), **options)


def controller(result):
    return result.summary.live.controllers["freeway"]


def summary_steps(path):
    """Return the rows of SUMO's own --summary-output."""
    return [{k: float(v) for k, v in e.attrib.items()} for e in ElementTree.parse(path).getroot()]
