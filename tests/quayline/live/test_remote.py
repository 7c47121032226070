"""Controllers outside the run."""

import json
import shutil
import sys
import time

import jsonschema
import pytest

import quayline
from quayline.live.schema import protocol_schema
from tests.quayline.live.support import REMOTE, ROAD, LiveRun, started
from tests.support import ROOT, SMALL, cli, table

QUICK = {"run.in_process": True, "run.report": False}
ROAD_KEYS = QUICK | {"roles": ["traffic", "freeway"]}
NO_OVERRIDE = ["--set", "traffic.queue_override=false"]
METANET = ["--set", "traffic.engine=metanet"]
SAME_LAW = """
from quayline import FreewayCommand
class Law:
    def decide(self, state):
        wished = {n: (r.rate_vph or r.max_rate_vph) + 70 * (25 - r.merge.occupancy_pct) for n, r in state.ramps.items()}
        return FreewayCommand({n: min(max(wished[n], r.min_rate_vph), r.max_rate_vph) for n, r in state.ramps.items()})
"""


def test_every_kind_of_role_gives_the_same_run_from_outside_as_from_inside(tmp_path):
    played = {
        "region": "min-cost-flow",
        "port": "earliest",
        "berth": "none",
        "trucks": "reuse",
        "freeway": "fixed",
    }
    flags = [f"--use={role}=remote" for role in (*played, "costs")] + [
        f'--set={role}.baseline=""' for role in played
    ]
    with LiveRun(
        tmp_path, *flags, "--set", "freeway.fixed.rate_vph=100", "--set", "run.report=false"
    ) as run:
        agents = [
            run.agent(f"{role}={name}") for role, name in (played | {"costs": "builtin"}).items()
        ]
        summary = run.end()
        assert [agent.wait(30) for agent in agents] == [0] * 6
    assert "quayline agent port=STRATEGY --connect tcp://127.0.0.1:" in run.output
    local = quayline.run(
        SMALL, out=tmp_path / "local", use=played, set=QUICK | {"freeway.rate_vph": 100}
    )
    assert (summary["trace_hash"], summary["kpis"]) == (local.trace_hash, local.kpis)


@pytest.mark.parametrize("language", ["python", "javascript"])
def test_an_example_that_imports_nothing_of_ours_drives_a_run(tmp_path, language):
    home = ROOT / "examples/remote"
    if language == "javascript" and not (shutil.which("node") and (home / "node_modules").is_dir()):
        pytest.skip("run `npm install` in examples/remote first")
    program = (
        (sys.executable, home / "controller.py")
        if language == "python"
        else ("node", home / "controller.mjs")
    )
    assert "quayline" not in program[1].read_text().lower()
    cli("keys", tmp_path / "keys")
    flags = (
        *REMOTE,
        "--keys",
        tmp_path / "keys",
        "--set",
        "duration_h=1",
        "--set",
        "run.report=false",
        "--in-process",
    )
    with (
        LiveRun(tmp_path, *flags, scenario="ramp-burst-metanet") as run,
        started(*program, run.address, tmp_path / "keys/freeway.json") as client,
    ):
        summary = run.end()
        assert client.wait(30) == 0
    (tmp_path / "law.py").write_text(SAME_LAW)
    local = quayline.run(
        "ramp-burst-metanet",
        out=tmp_path / "local",
        use={"freeway": f"{tmp_path}/law.py:Law"},
        set=QUICK | {"duration_h": 1},
    )
    assert summary["trace_hash"] == local.trace_hash
    assert local.tables["meters"].rate_vph.min() < 1500


def test_the_schema_is_current_and_fits_what_is_sent(tmp_path):
    schema = json.loads((ROOT / "docs/protocol.schema.json").read_text())
    assert schema == json.loads(json.dumps(protocol_schema())), (
        "run: quayline schema > docs/protocol.schema.json"
    )
    with LiveRun(tmp_path, *REMOTE, *ROAD, "--set", "duration_h=0.02") as run:
        client = run.client()
        for request in client.requests():
            client.answer(request, -1)
            jsonschema.validate(
                request["observation"],
                schema["x-roles"]["freeway"]["observation"] | {"$defs": schema["$defs"]},
            )
    assert {message["type"] for message in client.heard} >= {"welcome", "request", "refused", "bye"}
    for message in client.heard:
        jsonschema.validate(message, schema)


def test_bad_answers_are_refused_with_a_reason_and_the_last_command_holds(tmp_path):
    bad = {
        "must be from 240 to 900": {"meter_rates_vph": {"Main St on": 5000}},
        "is nan": {"meter_rates_vph": {"Main St on": float("nan")}},
        'Did you mean "Main St on"': {"meter_rates_vph": {"Main St": 500}},
        'Did you mean "meter_rates_vph"': {"meter_rates": {}},
        "Expected `object`": [1],
        "message is malformed": b"\xc1",
        "the limit is 1,048,576": b"x" * 2_000_000,
    }
    limit = ("--set", "freeway.max_refused=6", "--set", "freeway.fallback_after_s=999")
    with LiveRun(tmp_path, *REMOTE, *ROAD, *NO_OVERRIDE, *limit, "--set", "duration_h=0.1") as run:
        client = run.client()
        client.answer(client.next("request"), 400)
        for says, decision in bad.items():
            number = client.next("request")["id"]
            if isinstance(decision, bytes):
                client.socket.send(decision)
            else:
                client.send({"type": "answer", "id": number, "decision": decision})
            refusal = client.next("refused")
            assert (refusal["id"], says in refusal["reason"]) == (number, True), refusal
        for request in client.requests():
            client.answer(request, 800)
        summary = run.end(status=1)
    assert summary["status"] == "complete"
    assert "broke its limit max_refused = 6: it was 7" in run.output
    assert (
        quayline.open_run(run.folder).tables["meters"].rate_vph.tolist()[1:]
        == [400] * 8 + [800] * 3
    )


def test_a_killed_controller_gives_hold_fallback_and_takeover_and_the_run_repeats_offline(
    tmp_path, browser
):
    flags = (
        "--use",
        "freeway=remote",
        "--pace",
        120,
        "--set",
        "freeway.deadline_s=240",
        "--set",
        "duration_h=0.4",
    )
    with LiveRun(
        tmp_path,
        *flags,
        *ROAD,
        *NO_OVERRIDE,
        "--set",
        "run.report=true",
        "--set",
        "freeway.fixed.rate_vph=700",
    ) as run:
        first = run.agent("freeway=fixed", "--set", "rate_vph=400")
        run.printed("(Connected)")
        time.sleep(1)
        first.kill()
        time.sleep(2.5)  # five simulated minutes
        second = run.client()
        for request in second.requests():
            second.answer(request, 500)
        summary = run.end()
    asked = table(run.folder, "requests")
    modes = [row["mode"] for row in asked]
    gone, back = modes.index("hold"), len(modes) - modes[::-1].index("fallback")
    assert gone > 0
    assert modes[gone:] == ["hold"] * 5 + ["fallback"] * (back - gone - 5) + ["remote"] * (
        len(modes) - back
    )
    assert float(asked[gone + 5]["time_s"]) - float(asked[gone - 1]["time_s"]) == 180
    assert (
        float(asked[back]["time_s"])
        == next(m for m in second.heard if m["type"] == "request")["time_s"]
    )
    rates = [int(row["rate_vph"]) for row in table(run.folder, "meters")[1:]]
    assert (
        rates == ([400] * (gone + 5) + [700] * (back - gone - 5) + [500] * len(modes))[: len(rates)]
    )
    assert summary["health"]["late_answers"] == back - gone
    again = quayline.run(run.folder, out=tmp_path / "again", set=QUICK | {"freeway.baseline": ""})
    assert (again.trace_hash, again.summary.health) == (summary["trace_hash"], summary["health"])
    assert quayline.replay(run.folder, "freeway").matches
    assert quayline.resume(again, at_h=0.1, out=tmp_path / "fork").trace_hash == again.trace_hash
    none = quayline.run(
        SMALL, out=tmp_path / "none", use={"freeway": "none"}, set=ROAD_KEYS | {"duration_h": 0.4}
    )
    saving = 1 - summary["kpis"]["freeway_tts_veh_h"] / none.kpis["freeway_tts_veh_h"]
    assert summary["live"]["controllers"]["freeway"]["saving"] == pytest.approx(saving, abs=1e-6)
    page = browser.new_page()
    page.goto((run.folder / "report.html").as_uri())
    text = page.inner_text("#controller-freeway")
    assert all(
        words in text
        for words in ("took over 1 time", "Latency, p99", "Field rules", "than with none")
    )
    page.close()


def test_a_late_answer_is_never_applied(tmp_path):
    flags = ("--pace", 60, "--set", "freeway.deadline_s=60", "--set", "duration_h=0.05")
    with LiveRun(tmp_path, *REMOTE, *ROAD, *NO_OVERRIDE, *flags) as run:
        client = run.client()
        client.answer(client.next("request"), 400)
        slow, following = client.next("request"), client.next("request")
        client.answer(slow, 900)
        assert client.next("refused") == {
            "type": "refused",
            "id": slow["id"],
            "reason": "it is late, or answers no open request",
        }
        client.answer(following, 500)
        for request in client.requests():
            client.answer(request, 500)
        run.end()
    assert slow["deadline_ms"] == 1000
    assert quayline.open_run(run.folder).tables["meters"].rate_vph.tolist()[1:] == [
        400,
        400,
        500,
        500,
        500,
    ]


def test_injected_faults_lose_their_share_and_are_not_counted_against_the_controller(tmp_path):
    faults = [
        f"--set=freeway.{key}"
        for key in ("loss=0.2", "delay_s=5", "jitter_s=20", "max_miss_share=0")
    ]
    with LiveRun(tmp_path, *REMOTE, *ROAD, *METANET, *faults, "--set", "duration_h=5") as run:
        client = run.client()
        for request in client.requests():
            client.answer(request, 600)
        outcomes = run.end()["live"]["controllers"]["freeway"]["outcomes"]
    assert outcomes == pytest.approx({"lost": 120, "answered": 480}, abs=35)


def test_an_unpaced_run_whose_controller_is_gone_fails_and_can_be_resumed(tmp_path):
    with LiveRun(tmp_path, *REMOTE, *ROAD, "--set", "run.step_timeout_s=1") as run:
        client = run.client()
        for _ in range(12):
            client.answer(client.next("request"), 600)
        client.close()
        assert "was gone, and did not come back within 1" in run.end(status=1)["failure"]["cause"]
    with (
        started(
            sys.executable, "-m", "quayline", "resume", run.folder, "--listen", run.address
        ) as resumed,
        run,
    ):
        client = run.client()
        for request in client.requests():
            client.answer(request, 600)
        assert resumed.wait(60) == 0
    local = quayline.run(SMALL, out=tmp_path / "local", use={"freeway": "fixed"}, set=ROAD_KEYS)
    assert quayline.open_run(run.folder).trace_hash == local.trace_hash


def test_a_paced_run_never_begins_a_step_early_and_says_when_it_cannot_keep_up(tmp_path):
    began = time.monotonic()
    paced = quayline.run(SMALL, out=tmp_path / "a", pace=360, set=ROAD_KEYS)
    assert time.monotonic() - began > 2
    assert paced.summary.live.pacing.steps == 25
    (tmp_path / "slow.py").write_text(
        "import time\nfrom agents.freeway.strategies import Deram\nclass Slow(Deram):\n def decide(self, s):\n  time.sleep(0.1)\n  return super().decide(s)"
    )
    with LiveRun(
        tmp_path, *ROAD, "--pace", 3600, "--use", f"freeway={tmp_path}/slow.py:Slow"
    ) as run:
        summary = run.end()
    assert "cannot keep up with pace 3600: the run is 1." in run.output
    assert summary["live"]["pacing"]["last_lag_ms"] > 2000
    assert summary["trace_hash"] == paced.trace_hash


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"pace": 0}, "pace=0"),
        ({"listen": "tcp://127.0.0.1:5555"}, "are for a remote role"),
        ({"use": {"freeway": "remote"}, "listen": "tcp://0.0.0.0:5555"}, "needs keys"),
        ({"use": {"freeway": "remote"}, "listen": "udp:5555:1"}, "is no address"),
        (
            {"use": {"freeway": "remote"}, "set": {"freeway.fallback": "alinae"}},
            'Did you mean "alinea"',
        ),
        ({"use": {"freeway": "remote"}, "set": {"freeway.loss": 2}}, "from 0 to 1"),
        ({"use": {"freway": "remote"}}, 'Did you mean "freeway"'),
    ],
)
def test_a_live_run_that_cannot_be_is_refused_before_it_starts(tmp_path, options, says):
    with pytest.raises(quayline.InputError, match=says):
        quayline.run(SMALL, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_batch_does_not_wait_for_a_controller(tmp_path):
    with pytest.raises(quayline.InputError, match="only quayline run can wait"):
        quayline.compare(SMALL, use={"freeway": "none,remote"}, out=tmp_path / "out")
