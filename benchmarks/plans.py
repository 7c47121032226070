"""Scores every built-in strategy on its role's bundled plan, and prints the manual's table.

python benchmarks/plans.py [ROLE]...
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from scenarios.roles import OUTSIDE, STRATEGIES


def assess(role: str, name: str, out: Path, *flags: str) -> tuple[dict, float]:
    command = (sys.executable, "-m", "quayline", "assess", role, "--use", f"{role}={name}")
    began = time.monotonic()
    subprocess.run([*command, "--out", out, *flags], capture_output=True, check=False)
    return json.loads((out / "assessment.json").read_text()), time.monotonic() - began


def main() -> None:
    print("| role | strategy | score | verdict |\n| --- | --- | --- | --- |")
    times = []
    for role in sys.argv[1:] or STRATEGIES:
        names = [name for name in STRATEGIES[role] if name not in (*OUTSIDE, "fmu")]
        with tempfile.TemporaryDirectory() as scratch:
            _, quick_s = assess(role, names[1], Path(scratch, "quick"), "--quick")
            times.append(f"{role} {quick_s:.0f} s")
            found = [assess(role, name, Path(scratch, "whole"))[0] for name in names]
        for own in sorted(found, key=lambda own: -own["score"]):
            verdicts = [v for case in own["cases"].values() for v in case["criteria"]]
            failed = dict.fromkeys(f"`{v['kpi']['name']}`" for v in verdicts if not v["passed"])
            verdict = f"fails on {', '.join(failed)}" if failed else "passes"
            print(f"| {role} | `{own['strategy']}` | {own['score']:.0f} | {verdict} |", flush=True)
    print(f"\nThe quick forms took: {', '.join(times)}.")


if __name__ == "__main__":
    main()
