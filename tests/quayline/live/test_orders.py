"""The operator's orders, given in Chromium: their offer, their effect, their bill and their end."""

import signal
import tomllib

import pytest
from playwright.sync_api import expect

import quayline
from tests.quayline.live.support import LiveRun
from tests.support import ROOT, SMALL, table

QUICK = {"run.in_process": True, "run.report": False, "run.undisrupted": False}
BAY = tomllib.loads((ROOT / "scenarios/bundled/san-pedro-bay/base.toml").read_text("utf-8"))
HOURS = 264
LIGHT = {
    "duration_h": HOURS,
    "sample": 0.02,
    "traffic.engine": "metanet",
    "terminal.period_s": 3600,
    "trucks.period_s": 3600,
    "traffic.metanet_period_s": 900,
    "traffic.metanet_news_s": 900,
    "inland.chassis": 26_000,  # so that they are short
    **{f"{role}.strategy": "none" for role in ("region", "port", "berth", "freeway")},
}
NO_ROAD = {"roles": ["events", "region", "port", "berth", "terminal", "trucks", "costs"]}
# The KPI that each measure is meant to move, and which way. With 0, either way will do.
EFFECTS = {
    "Diversion to other ports": ("diverted_t", 1),
    "Shared quays": ("vessel_wait_h", -1),
    "Berth planning": ("vessel_wait_h", -1),
    "Truck appointments out of the peaks": ("truck_trips", 0),
    "Reuse of empties": ("empties_reused", 1),
    "Freeway control": ("freeway_tts_veh_h", 0),
    "Joint plan for trucks and freeway": ("freeway_tts_veh_h", 0),
    "Longer gate hours": ("gate_moves", 1),
    "Extra gangs": ("gang_h", 1),
    "Pop-up yard": ("crane_moves", 1),
    "More chassis": ("gate_moves", 1),
    "Rail shuttle": ("imports_by_rail", 1),
    "Dwell fee": ("truck_dwell_h", -1),
    "Ships to sweep up empties": ("vessel_days", 1),
    "Slow steaming": ("co2_t", -1),
}


def opened(run, browser, **size):
    page = browser.new_page(viewport=size or None)
    run.callback(page.close)
    page.goto(run.printed(r"Watch it at (\S+)"))
    expect(page.locator("#status")).to_have_text("Real time", timeout=90_000)
    page.click("#pause")
    expect(page.locator("#status")).to_have_text("Paused")
    return page


def order(page, kind, what, **fields):
    page.select_option("[name=kind]", kind)
    page.select_option("[name=what]", what)
    for name, value in fields.items():
        (page.select_option if name == "strategy" else page.fill)(f"[name={name}]", value)
    page.click("#apply")


def finish(page):
    page.click("#paces >> text=Full")
    page.click("#pause")
    expect(page.locator("#status")).to_have_text("Finished", timeout=200_000)


def flags(keys):
    return ["--watch", "--pace", 1, *(f"--set={key}={value}" for key, value in keys.items())]


def test_each_bundled_measure_is_ordered_from_the_page_and_has_its_effect_and_its_bill(
    tmp_path, browser
):
    measures = {own["name"]: own for own in BAY["countermeasures"]}
    assert measures.keys() == EFFECTS.keys()
    keys = LIGHT | {"run.report": "false", "run.in_process": "true"}
    with LiveRun(tmp_path, *flags(keys), scenario="port-outage") as run:
        page = opened(run, browser, width=1366, height=650)
        for name, own in measures.items():
            order(page, "take_measure", name)
            expect(page.locator("#orders li", has_text=name)).to_contain_text("ordered")
            price = own.get("setup_usd") or own["usd_per_day"]
            expect(page.locator("#meaning")).to_contain_text(f"${price:,}")
            expect(page.locator("#meaning")).to_contain_text("Lead time")
        finish(page)
        shown = [own.removeprefix("$") for own in page.locator("#orders .billed").all_inner_texts()]
        expect(page.locator("#backlog")).to_contain_text("for what is left to do")
        expect(page.locator("[data-role=port]")).to_contain_text("search")
        last_quay = page.locator(".quay").last.bounding_box()
        assert (
            last_quay["y"] + last_quay["height"]
            <= page.locator("#bay .legend").bounding_box()["y"] + 1
            < 650
        )
        run.end()
    actions = tomllib.loads((run.folder / "scenario.toml").read_text("utf-8"))["actions"]
    by_payer = {}
    for action, own, text in zip(actions, measures.values(), shown, strict=True):
        hours = min(own.get("for_h", HOURS), HOURS - own["after_h"] - action["at_s"] / 3600)
        usd = own.get("setup_usd", 0) + own.get("usd_per_day", 0) * hours / 24
        scale = 1e6 if "million" in text else 1
        assert float(text.split()[0].replace(",", "")) * scale == pytest.approx(usd, rel=0.005)
        item = f"Measures: {own.get('payer', 'Others').lower()}"
        by_payer[item] = by_payer.get(item, 0) + usd
    billed = quayline.open_run(run.folder).tables["costs"].groupby("item").cost_usd.sum()
    assert {item: billed[item] for item in by_payer} == pytest.approx(by_payer, rel=1e-4)

    def kpis(name, actions, has_road):
        keys = QUICK | LIGHT | {"actions": actions} | ({"duration_h": 66} if has_road else NO_ROAD)
        return quayline.run("port-outage", set=keys, out=tmp_path / f"{name}, {has_road}").kpis

    without = {has_road: kpis("none", [], has_road) for has_road in (False, True)}
    wrong = {}
    for action, (name, (kpi, sign)) in zip(actions, EFFECTS.items(), strict=True):
        has_road = "freeway" in name.lower() or "peaks" in name
        action = action | {"at_s": 1}
        change = kpis(name, [action], has_road)[kpi] - without[has_road][kpi]
        if not change or change * sign < 0:
            wrong[name] = change
    assert not wrong


MEASURES = (
    '[{name="Fixed", use={freeway="fixed"}, after_h=0.05, setup_usd=900, usd_per_day=24000}, '
    '{name="As now", use={freeway="none"}, set={"quays.*.gate_lanes"="+0%"}, setup_usd=5}, '
    '{name="Late", set={"quays.*.gate_lanes"=7}, after_h=5, setup_usd=1}, '
    '{name="Lanes", set={"quays.*.gate_lanes"=7}, after_h=0.1, setup_usd=5000}]'
)
SHORT = {
    "countermeasures": MEASURES,
    "traffic.engine": "metanet",
    "duration_h": 0.3,
    "freeway.strategy": "none",
}


def test_orders_that_make_no_sense_are_refused_and_others_can_be_cancelled(tmp_path, browser):
    with LiveRun(tmp_path, *flags(SHORT)) as run:
        page, problem = opened(run, browser), "#problem"
        order(page, "take_measure", "Late")
        expect(page.locator(problem)).to_contain_text("but the run ends at 06:18")
        order(page, "take_measure", "As now")
        expect(page.locator(problem)).to_contain_text("As now is already in force")
        page.select_option("[name=what]", "Lanes")
        page.dblclick("#apply")
        expect(page.locator("#orders li")).to_have_count(1)
        page.click("#apply")
        expect(page.locator(problem)).to_contain_text("Lanes is already ordered, from 06:06")
        page.click("#step")
        expect(page.locator("#clock")).to_have_text("06:00:30")
        page.click("#orders button")
        expect(page.locator("#orders li")).to_contain_text("cancelled, before it began")
        order(page, "use_strategy", "freeway", strategy="none")
        expect(page.locator(problem)).to_contain_text("already uses none")
        order(page, "use_strategy", "freeway", strategy="fixed")
        expect(page.locator("[data-role=freeway]")).to_contain_text("fixed")
        order(page, "set_key", "quays.*.gate_lanes", value="9")
        expect(page.locator("#meaning")).to_contain_text("Now: 9")
        for clock in ("06:01:00", "06:01:30", "06:02:00"):
            page.click("#step")
            expect(page.locator("#clock")).to_have_text(clock)
        page.click("#orders li:has-text('freeway uses') button")
        expect(page.locator("[data-role=freeway]")).to_contain_text("none")
        finish(page)
        summary = run.end()
        with page.expect_popup() as popup:  # the run has ended, and its server with it
            page.click("#report")
        expect(popup.value.locator("body")).to_contain_text("Cancelled Lanes")
    assert [row["rate_vph"] for row in table(run.folder, "meters")].count("600") == 3
    assert not [row for row in table(run.folder, "costs") if "Measures" in row["item"]]
    assert (
        quayline.run(run.folder, out=tmp_path / "again", set=QUICK).trace_hash
        == summary["trace_hash"]
    )


def test_a_measure_that_is_cancelled_in_force_is_billed_until_then_and_playback_shows_it(
    tmp_path, browser
):
    actions = [
        {"kind": "take_measure", "name": "Fixed", "at_s": 60, "minutes": 0},
        {"kind": "cancel", "name": "Fixed", "at_s": 600, "minutes": 0},
    ]
    keys = SHORT | tomllib.loads(f"countermeasures = {MEASURES}") | {"actions": actions}
    result = quayline.run(SMALL, set=QUICK | keys, out=tmp_path / "out")
    costs, queues = result.tables["costs"], result.tables["meters"]
    # It is in force from 240 s to 600 s, at $1,000 an hour.
    assert costs[costs["item"] == "Measures: others"].cost_usd.sum() == pytest.approx(1000)
    with quayline.view(result, at_h=0.1) as viewer, browser.new_page() as page:
        page.goto(viewer.url)
        expect(page.locator("#clock")).to_have_text("06:06:00")
        expect(page.locator("#orders li")).to_contain_text("in force")
        expect(page.locator("[data-role=freeway]")).to_contain_text("fixed")
        page.click("#worst >> text=Longest ramp queue")
        worst_s = int(queues.time_s[queues.queue_veh.idxmax()]) + 30
        expect(page.locator("#clock")).to_have_text(f"06:{worst_s // 60 % 60:02}:{worst_s % 60:02}")


def test_a_limit_is_refused_in_the_roads_unit_and_a_paused_order_outlives_ctrl_c(tmp_path, browser):
    keys = {"roles": '["events","traffic","freeway"]', "duration_h": 1, "run.report": "false"}
    with LiveRun(tmp_path, *flags(keys), scenario="freeway-closure") as run:
        page = opened(run, browser)
        page.select_option("[name=kind]", "set_sign")
        page.fill("[name=value]", "500")
        page.click("#apply")
        expect(page.locator("#problem")).to_have_text(
            "A sign's limit must be above 0, and at most 124 mph."
        )
        page.fill("[name=value]", "45")
        page.click("#apply")
        expect(page.locator("#log")).to_contain_text("45 mph")
        run.process.send_signal(signal.SIGINT)
        run.end(130)
    resumed = quayline.resume(run.folder)
    assert resumed.tables["signs"].limit_kph.min() < 100
