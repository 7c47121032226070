"""Who gets in. Every socket here is one that the test's own run has opened."""

import contextlib
import json
import os
import shutil
import subprocess
import threading
import time

import pytest
import zmq

import quayline
from tests.quayline.live.support import REMOTE, ROAD, LiveRun, started
from tests.support import QUAYLINE, SMALL, cli, wait_for


@pytest.fixture
def keys(tmp_path):
    assert cli("keys", tmp_path / "keys", "--role", "freeway", "--role", "trucks").returncode == 0
    return tmp_path / "keys"


def test_keys_are_private_and_more_can_be_added(keys):
    first = (keys / "freeway.json").read_text()
    assert cli("keys", keys).returncode == 0
    assert (keys / "freeway.json").read_text() == first
    allowed = json.loads((keys / "server.json").read_text())["allowed"]["freeway"]
    assert allowed == [
        json.loads((keys / name).read_text())["public"]
        for name in ("freeway.json", "freeway-2.json")
    ]
    assert {path.stat().st_mode & 0o777 for path in keys.iterdir()} == {0o600}


def test_each_intruder_is_turned_away_and_logged_and_the_run_is_unharmed(tmp_path, keys):
    good = keys / "freeway.json"
    public, secret = (key.decode() for key in zmq.curve_keypair())
    (wrong := tmp_path / "wrong.json").write_text(
        json.dumps(json.loads(good.read_text()) | {"public": public, "secret": secret})
    )
    with LiveRun(tmp_path, *REMOTE, *ROAD, "--keys", keys) as run:
        holder = run.client(good)
        waiting = holder.next("request")
        for code, key, hello in [
            ("taken", good, {}),
            ("key", keys / "trucks.json", {}),
            ("role", good, {"role": "traffic"}),
            ("protocol", good, {"protocol": 0}),
            ("oversized", good, {"name": "x" * 2**20}),
            ("malformed", good, {"type": "step"}),
            ("no_hello", good, {"type": "answer", "id": waiting["id"], "decision": {}}),
        ]:
            assert run.client(key, **hello).next("rejected")["code"] == code
        stranger = run.agent("freeway=none", "--key", wrong)
        assert (stranger.wait(60), "does not accept this key" in stranger.stderr.read()) == (
            1,
            True,
        )
        run.client()
        run.client(good, name="x" * 9 * 2**20)
        wait_for(
            lambda: all(
                words in run.gateway_log for words in ("(handshake)", "of over 8 MB", public)
            )
        )
        flooder, done = run.client(good), threading.Event()

        def flood():
            while not done.is_set():
                with contextlib.suppress(zmq.Again):
                    flooder.socket.send(b"\x80", zmq.NOBLOCK)
                time.sleep(0)

        (thread := threading.Thread(target=flood)).start()
        try:
            wait_for(lambda: "(flood)" in run.gateway_log)
            holder.answer(waiting, 600)
            for request in holder.requests():
                holder.answer(request, 600)
        finally:
            done.set()
            thread.join()
        summary = run.end()
    assert summary["live"]["turned_away"].keys() == {
        "taken",
        "key",
        "role",
        "protocol",
        "oversized",
        "malformed",
        "no_hello",
        "handshake",
        "flood",
    }
    assert '"traffic" is played by a local agent' in run.gateway_log
    assert len(run.gateway_log) < 50_000
    keys = {"roles": ["traffic", "freeway"], "run.in_process": True, "run.report": False}
    assert (
        summary["trace_hash"]
        == quayline.run(
            SMALL, out=tmp_path / "local", use={"freeway": "fixed"}, set=keys
        ).trace_hash
    )


@pytest.fixture
def two_hosts():
    """Two network namespaces with one link between them, and none to anywhere else."""
    a, b = (f"quayline-{os.getpid()}-{name}" for name in "ab")

    def ip(line):
        return subprocess.run(["ip", *line.split()], capture_output=True).returncode == 0

    lines = [
        f"netns add {a}",
        f"netns add {b}",
        f"-n {a} link add wire type veth peer name wire netns {b}",
    ]
    for number, host in enumerate((a, b), 1):
        lines += [
            f"-n {host} {rest}"
            for rest in (
                f"addr add 192.0.2.{number}/24 dev wire",
                "link set wire up",
                "link set lo up",
            )
        ]
    try:
        if not (shutil.which("ip") and all(map(ip, lines))):
            pytest.skip("this machine does not let the tests make network namespaces")
        yield a, b, ip
    finally:
        for host in (a, b) if shutil.which("ip") else ():
            ip(f"netns delete {host}")


def test_a_controller_on_another_host_comes_back_after_a_cut_link(tmp_path, keys, two_hosts):
    a, b, ip = two_hosts
    flags = (
        "--keys",
        keys,
        "--listen",
        "tcp://192.0.2.1:5555",
        "--pace",
        60,
        "--set",
        "duration_h=0.3",
        "--set",
        "freeway.deadline_s=25",
        "--set",
        "freeway.fallback_after_s=90",
    )
    with LiveRun(tmp_path, *REMOTE, *ROAD, *flags, before=("ip", "netns", "exec", a)) as run:
        agent = ("agent", "freeway=fixed", "--connect", run.address, "--key", keys / "freeway.json")
        with started("ip", "netns", "exec", b, *QUAYLINE, *agent) as controller:
            run.printed("(Connected)")
            time.sleep(1.5)
            assert ip(f"-n {b} link set wire down")
            wait_for(lambda: "no longer has freeway" in run.gateway_log)
            assert ip(f"-n {b} link set wire up")
            run.end()
            assert controller.wait(30) == 0
    asked = quayline.open_run(run.folder).tables["requests"]
    assert (asked["mode"].iloc[0], asked["mode"].iloc[-1]) == ("remote", "remote")
    assert set(asked["mode"]) == {"remote", "hold", "fallback"}
    assert "at 192.0.2.2 has freeway" in run.gateway_log


@pytest.mark.parametrize(("frames", "is_cut"), [(3, False), (200, True)])
def test_a_message_of_many_frames_counts_whole_against_the_size_limit(tmp_path, frames, is_cut):
    with LiveRun(tmp_path, *ROAD, *REMOTE, "--set", "traffic.engine=metanet") as run:
        sender = run.enter_context(zmq.Context.instance().socket(zmq.DEALER))
        sender.linger, sender.reconnect_ivl = 0, -1
        closed = run.enter_context(sender.get_monitor_socket(zmq.EVENT_DISCONNECTED))
        sender.connect(run.address)
        sender.send_multipart([bytes(500_000)] * frames)
        if is_cut:
            assert closed.poll(30_000)
        else:
            wait_for(lambda: "1,500,000" in run.gateway_log)
        sender.disable_monitor()
        run.agent("freeway=none")
        assert run.end()["status"] == "complete"


@pytest.mark.parametrize("secret", ["#" * 40, "0" * 40, "short"])
def test_a_malformed_key_is_refused_in_words(keys, secret):
    path = keys / "freeway.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"secret": secret}))
    done = cli("agent", "freeway=none", "--connect", "tcp://127.0.0.1:1", "--key", path)
    assert done.returncode == 2 and f"{path} has a damaged key" in done.stderr
