"""One seeded fault in one short run. The tests try a few seeds, and benchmarks/faults.py many."""

import contextlib
import json
import os
import random
import resource
import signal
import subprocess
import time

import psutil

from tests.support import QUAYLINE, ROOT, SMALL, alive, cli, started, wait_for, workers_of

FAULTS = [
    (how, whom) for how in ("kill", "freeze", "delay") for whom in ("agent", "sumo", "launcher")
]
FAULTS += [("fill", "disk"), ("read-only", "folder")]
TIMEOUT_S = 5
SCRIPT_FILE = f"{ROOT}/tests/data/meter_script.py"
EVERY_RUN = [
    "--set=run.start_timeout_s=15",
    "--set=run.report=false",
    f"--set=run.step_timeout_s={TIMEOUT_S}",
]
FLAGS = [SMALL, *EVERY_RUN, "--set=duration_h=0.4"]
FLAGS += ["--use=region=none", "--use=port=earliest", "--use=berth=none"]
FLAGS += [
    '--set=disruptions=[{kind="lane_blockage",direction="Out",post=1.8,lanes=[1],from_h=0.1,to_h=0.2}]'
]
SCRIPT = [f"--use=freeway={SCRIPT_FILE}", '--set=freeway.baseline=""']
# The fitted port and road, with chassis and customers, drivers who go round, the joint plan, and
# a key that changes in mid-run.
MODELS = ["freeway-closure", *EVERY_RUN, "--set=duration_h=48", "--set=sample=0.1"]
MODELS += ["--use=freeway=joint", "--use=trucks=joint"]
MODELS += ['--set=changes=[{at_h=30,set={"trucks.patience_min"=60}}]']
# By name, each kind of run and the faults that it can have.
SETUPS = {
    "sumo": (FLAGS, FAULTS),
    "script": (
        [*FLAGS, *SCRIPT],
        [(how, "script") for how in ("kill", "freeze", "delay")] + FAULTS,
    ),
    "models": (MODELS, [fault for fault in FAULTS if fault[1] != "sumo"]),
}
# Root could write into a read-only folder.
AS_A_USER = ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0)


def reference(folder, setup="sumo"):
    """The hash and the journal's size of the run left alone."""
    assert cli("run", *SETUPS[setup][0], "--out", folder).returncode == 0
    return json.loads((folder / "summary.json").read_text())["trace_hash"], (
        folder / "journal.bin"
    ).stat().st_size


@contextlib.contextmanager
def small_disk(folder):
    """Whether the folder is a file system of its own, which the test may fill."""
    is_mounted = not subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=16m", "none", folder], capture_output=True
    ).returncode
    try:
        yield is_mounted
    finally:
        if is_mounted:
            subprocess.run(["umount", "--lazy", folder], check=True)


def trial(seed, folder, right_hash, journal_bytes, setup="sumo"):
    """Returns the fault, and "finished" or "resumed". Anything else is an AssertionError."""
    folder.mkdir()
    flags, faults = SETUPS[setup]
    how, whom = faults[seed % len(faults)]
    with small_disk(folder) if how == "fill" else contextlib.nullcontext() as is_mounted:
        out, rng = folder / "out", random.Random(seed)
        command = [*AS_A_USER, *QUAYLINE, "run", *flags, "--out", out]
        with psutil.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as run:
            try:
                size, journal = journal_bytes * rng.uniform(-0.1, 0.95), out / "journal.bin"
                while not (journal.exists() and journal.stat().st_size > size):
                    assert run.poll() is None, run.stderr.read()
                    time.sleep(0.002)
                family, named = strike(how, whom, run, out, is_mounted, rng)
                errors = run.communicate(timeout=90)[1]
            finally:
                with contextlib.suppress(psutil.NoSuchProcess):
                    run.kill()
        wait_for(lambda: not alive(family) and not alive(mentioning(out)), 20)
        (folder / "filler").unlink(missing_ok=True)
        for path in (out, *out.rglob("*")):
            path.chmod(0o755)
        if run.returncode:
            assert how != "delay", errors
            assert (
                (run.returncode == -9)
                if whom == "launcher"
                else (run.returncode == 1 and any(word in errors for word in named))
            ), errors
            assert "quayline/cli" not in errors, errors
            resumed = cli("resume", out, "--in-process")
            assert resumed.returncode == 0, resumed.stderr
        summary = json.loads((out / "summary.json").read_text())
        assert (summary["status"], summary["trace_hash"]) == ("complete", right_hash)
    return f"{how} {whom}", "resumed" if run.returncode else "finished"


def mentioning(folder):
    """SUMO processes that work in it, however they came to be there."""
    found = psutil.process_iter(["cwd"])
    return [p for p in found if (p.info["cwd"] or "").startswith(f"{folder}/")]


def strike(how, whom, run, out, is_mounted, rng):
    """Returns the run's processes, and words of which its error must have one."""
    family, victims = [], {}
    while not victims and run.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = run.children(recursive=True)
            lines = {process: process.cmdline() for process in alive(family)}
            victims = {
                "agent": {p: line[-1] for p, line in lines.items() if "broker.worker" in line},
                "sumo": {p: "traffic" for p, line in lines.items() if "--remote-port" in line},
                "script": {p: "freeway" for p, line in lines.items() if SCRIPT_FILE in line},
            }.get(whom, {run: ""})
    if how == "read-only":
        for path in (out, *out.rglob("*")):
            with contextlib.suppress(FileNotFoundError):
                path.chmod(0o555)
        return family, ["Permission denied", "Could not"]
    with contextlib.suppress(psutil.NoSuchProcess, OSError):
        if how == "fill" and is_mounted:
            (out.parent / "filler").write_bytes(bytes(2**24))
        elif how == "fill":
            run.rlimit(resource.RLIMIT_FSIZE, ((out / "journal.bin").stat().st_size,) * 2)
    if how == "fill" or not victims:
        return family, ["No space left", "File too large", "disk is full"]
    victim, role = rng.choice(list(victims.items()))
    with contextlib.suppress(psutil.NoSuchProcess):
        victim.suspend()
        if how == "delay":  # a launcher that slept for longer than the timeout must blame nobody
            time.sleep(rng.uniform(0.1, 1) + TIMEOUT_S * (victim is run))
            victim.resume()
        elif how == "kill" or victim is run:
            time.sleep(how == "freeze")
            victim.kill()
    return family, [f"{role} failed"]


HAZARD = '{name="S",per_year=1,disruptions=[{kind="channel_closure",from_h=6,to_h=18}]}'
# By name, each command that makes many runs, with its file of findings and the result in that.
COMMANDS = {
    "forecast": (
        ["forecast", "hub", "--now", ROOT / "tests/data/today.csv", "--days=3"],
        ("forecast.json", "days"),
    ),
    "hazards": (
        ["study", "hub", f"--set=hazards=[{HAZARD}]", "--set=duration_h=72", "--seeds=2"],
        ("study.json", "plans"),
    ),
    "assess": (
        ["assess", "freeway", "--use=freeway=alinea", "--case=Spillback"],
        ("assessment.json", "score"),
    ),
}
COMMAND_FAULTS = ("kill worker", "kill launcher", "interrupt launcher")


def findings(name, out):
    """Give a command, which must end well, and return its result."""
    words, (file, key) = COMMANDS[name]
    done = cli(*words, "--out", out)
    assert done.returncode == 0, done.stderr
    return json.loads((out / file).read_text())[key]


def command_trial(seed, out, name, right):
    """Strike a command while its workers run. It must finish, or do so when it is given again."""
    words, (file, key) = COMMANDS[name]
    fault, rng = COMMAND_FAULTS[seed % len(COMMAND_FAULTS)], random.Random(seed)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with started(*QUAYLINE, *words, "--out", out, **quiet) as run:
        wait_for(lambda: workers_of(run))
        time.sleep(rng.uniform(0, 1))
        family = run.children(recursive=True)
        victim = rng.choice(workers_of(run)) if fault == "kill worker" else run
        victim.send_signal(signal.SIGKILL if "kill" in fault else signal.SIGINT)
        errors = run.communicate(timeout=120)[1]
    wait_for(lambda: not alive(family), 20)
    assert run.returncode == (0, -9, 130)[COMMAND_FAULTS.index(fault)], errors
    assert "Traceback" not in errors, errors
    if run.returncode:  # a forecast is short, and so is not taken up again
        assert findings(name, out / "again" if name == "forecast" else out) == right
    else:
        assert json.loads((out / file).read_text())[key] == right
    return fault, "resumed" if run.returncode else "finished"
