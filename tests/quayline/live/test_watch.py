"""The operator's page, in Chromium."""

import http.client
import json
import socket
from urllib.parse import urlsplit

from playwright.sync_api import expect

import quayline
from broker.federation import JOURNAL_FILE
from broker.journal import JournalReader
from tests.quayline.live.support import ROAD, LiveRun
from tests.support import SMALL, table

QUICK = {"run.in_process": True, "run.report": False}
ODD = "<img src=x onerror=alert(1)>"


def test_an_operator_steers_the_run_and_all_of_it_repeats_offline(tmp_path, browser):
    flags = (
        "--watch",
        "--pace",
        1,
        "--set",
        f"quays.West.name={ODD}",
        "--set",
        "disruptions=[]",
        "--use",
        "freeway=none",
        "--set",
        "traffic.queue_override=false",
    )
    with LiveRun(tmp_path, *flags, "--set", "duration_h=0.4") as run:
        url, page, trouble = (
            run.printed(r"Watch it at (\S+)"),
            browser.new_page(viewport={"width": 1600, "height": 900}),
            [],
        )
        run.callback(page.close)
        page.on(
            "request", lambda r: r.url.startswith(url.partition("?")[0]) or trouble.append(r.url)
        )
        page.on("pageerror", lambda error: trouble.append(error))
        page.goto(url)
        expect(page.locator("#status")).to_have_text("Real time", timeout=90_000)
        expect(page.locator("#quays")).to_contain_text("Alpha", timeout=30_000)
        expect(page.locator("#quays")).to_contain_text(ODD)
        expect(page.locator("#agents li")).to_have_count(9)
        expect(page.locator("[data-role=terminal]")).to_contain_text(" ms")
        page.click("#pause")
        expect(page.locator("#status")).to_have_text("Paused")
        stopped = page.inner_text("#clock")
        page.wait_for_timeout(1200)
        assert page.inner_text("#clock") == stopped
        for aim, value, logged in [
            (".quay[data-what=East]", None, "Closed East for 4 hours"),
            (".meter[data-what]", "300", "Set Main St on to 300 an hour"),
            (".sign[data-what='Sign B']", "80", "Set Sign B to 80 km/h"),
            (".segment[data-what=In] >> nth=0", "1", "Blocked lane 1 of In at km 1"),
        ]:
            page.click(aim)
            if value:
                page.fill("[name=value]", value)
            page.click("#apply")
            expect(page.locator("#log")).to_contain_text(logged)
        page.fill("[name=lane]", "7")
        page.click("#apply")
        expect(page.locator("#problem")).to_contain_text("lanes 1 to 2")
        for clock in ("06:00:30", "06:01:00"):
            page.click("#step")
            expect(page.locator("#clock")).to_have_text(clock)
        for shown in (".closure", "svg .blocked", "svg .meter.on.held", "svg .sign.on.held"):
            expect(page.locator(shown)).to_have_count(1)
        page.click("#paces >> text=600×")
        page.click("#pause")
        expect(page.locator("#status")).to_have_text("Finished", timeout=60_000)
        summary = run.end()
    assert not trouble
    assert [what for _, what in summary["live"]["acts"]].count("Stepped") == 2
    assert [row["rate_vph"] for row in table(run.folder, "meters")][:33] == [""] + ["300"] * 30 + [
        ""
    ] * 2
    assert (
        sum(
            int(row["crane_moves"])
            for row in table(run.folder, "terminals")
            if row["quay"] == "East"
        )
        <= 1
    )
    assert "Closed East" in (run.folder / "report.html").read_text("utf-8")
    assert (
        quayline.run(run.folder, out=tmp_path / "again", set=QUICK).trace_hash
        == summary["trace_hash"]
    )
    assert (
        quayline.resume(run.folder, at_h=0.1, out=tmp_path / "fork", set=QUICK).trace_hash
        == summary["trace_hash"]
    )
    assert quayline.replay(run.folder, "terminal", set=QUICK).matches


def test_an_operator_orders_a_measure_and_changes_a_key(tmp_path, browser):
    measure = (
        '[{name="Fixed rate", use={freeway="fixed"}, set={"freeway.rate_vph"=300, '
        '"quays.*.gate_lanes"=7}, after_h=0.05, for_h=0.1, setup_usd=900}]'
    )
    keys = (
        f"countermeasures={measure}",
        "traffic.engine=metanet",
        "duration_h=0.3",
        "traffic.queue_override=false",
    )
    flags = ("--watch", "--pace", 1, "--use", "freeway=none")
    with LiveRun(tmp_path, *flags, *(part for key in keys for part in ("--set", key))) as run:
        page = browser.new_page()
        run.callback(page.close)
        page.goto(run.printed(r"Watch it at (\S+)"))
        expect(page.locator("#status")).to_have_text("Real time", timeout=90_000)
        page.select_option("[name=kind]", "take_measure")
        page.click("#apply")
        expect(page.locator("#log")).to_contain_text("Ordered Fixed rate")
        page.select_option("[name=kind]", "set_key")
        page.select_option("[name=what]", "terminal.gate_min_per_truck")
        page.fill("[name=value]", "-3")
        page.click("#apply")
        expect(page.locator("#problem")).to_contain_text("terminal.gate_min_per_truck")
        page.fill("[name=value]", "2")
        page.click("#apply")
        expect(page.locator("#log")).to_contain_text("Set terminal.gate_min_per_truck to 2")
        page.click("#paces >> text=Full")
        summary = run.end()
    assert [row["rate_vph"] for row in table(run.folder, "meters")].count("300") == 12
    costs = table(run.folder, "costs")
    assert sum(float(row["cost_usd"]) for row in costs if row["item"] == "Measures: others") == 900
    gates = [
        s.quays["East"].gate_capacity_per_h
        for _, s in JournalReader(run.folder / JOURNAL_FILE).messages(quayline.TerminalState)
    ]
    assert 7 * 60 / 2 in gates
    again = quayline.run(run.folder, out=tmp_path / "again", set=QUICK)
    assert again.trace_hash == summary["trace_hash"]


def test_only_the_link_gives_control_and_a_stalled_browser_changes_nothing(tmp_path, browser):
    with LiveRun(tmp_path, *ROAD, "--watch", "--pace", 1) as run:
        url = urlsplit(run.printed(r"Watch it at (\S+)"))
        token = {"X-Quayline-Token": url.query.removeprefix("token=")}

        def status(method, path, headers, order=None):
            link = http.client.HTTPConnection(url.netloc)
            link.request(method, path, order and json.dumps(order), headers)
            return link.getresponse().status

        pause = {"kind": "pause"}
        assert url.hostname == "127.0.0.1"
        assert (
            status("GET", "/state", {})
            == status("POST", "/action", {"X-Quayline-Token": "x"}, pause)
            == 403
        )
        assert status("POST", "/action", token | {"Origin": "http://127.0.0.1:1"}, pause) == 403
        assert status("GET", "/state", token | {"Host": "other.invalid"}) == 403
        assert status("GET", "/../session.py", token) == 404
        for order in (
            [1],
            {"kind": "pace", "pace": -1},
            {"kind": "close_quay", "quay": "x", "minutes": 1},
            {"kind": "x" * 5000},
        ):
            assert status("POST", "/action", token, order) == 400
        (tmp_path / "other.html").write_text("<p>Another site")
        page = browser.new_page()
        run.callback(page.close)
        page.goto((tmp_path / "other.html").as_uri())
        post = "([url, headers, mode]) => fetch(url, {method: 'POST', mode, headers, body: '{\"kind\": \"pause\"}'}).catch(() => null)"
        for mode in ("cors", "no-cors"):
            page.evaluate(post, [f"http://{url.netloc}/action", token, mode])
        for _ in range(5):
            run.enter_context(socket.create_connection((url.hostname, url.port))).send(
                b"GET /state HT"
            )
        assert status("POST", "/action", token, {"kind": "pace", "pace": None}) == 200
        summary = run.end()
    assert [what for _, what in summary["live"]["acts"]] == ["Let it run at full speed"]
    assert (
        summary["trace_hash"]
        == quayline.run(
            SMALL, out=tmp_path / "plain", set=QUICK | {"roles": ["traffic", "freeway"]}
        ).trace_hash
    )
