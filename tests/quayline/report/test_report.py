"""The report, in Chromium."""

import pytest

import quayline
from tests.support import PORT_ROLES, SMALL, cli, table

HOSTILE = ["<script>alert(1)</script>", "=1+1", 'A&B $x$ "y"', "_부산 [red]"]


@pytest.fixture
def visit(browser):
    page, trouble = browser.new_page(), []
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or trouble.append(r.url))
    page.on("console", lambda message: trouble.append(message.text))

    def visit(result):
        page.goto(result.report.absolute().as_uri())
        return page

    yield visit
    page.close()
    assert not trouble


def run(folder, scenario=SMALL, **overrides):
    return quayline.run(scenario, out=folder / "out", set={"run.in_process": True, **overrides})


def test_the_report_opens_with_the_figures_and_goes_on_to_the_charts(visit, tmp_path):
    result = run(tmp_path, **{"freeway.strategy": "fixed"})
    page = visit(result)
    assert page.locator("#headline").bounding_box()["y"] < 250
    assert page.inner_text("#truck_trips .value") == f"{result.kpis['truck_trips']:,.0f}"
    assert page.locator("h2").all_inner_texts() == [
        *("What limited the port", "Ships and berths", "Yards and gates", "Freeway speeds"),
        *("Meters and limits", "Costs and emissions", "Checks"),
    ]
    for section, text in {
        "berths": "Bravo",
        "yards": "East",
        "freeway": "Speed, km/h",
        "control": "Main St on",
        "costs": "Truck hours",
    }.items():
        chart = page.locator(f"#{section} svg").first
        assert chart.bounding_box()["height"] > 100
        assert text in chart.text_content()
    assert page.inner_text("#checks").count("Balances") == len(result.summary.ledger)
    page.click("#berths summary")
    assert "Charlie" in page.inner_text("#berths table")
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_users_text_stays_text(visit, small, tmp_path):
    for name in ("corridor.csv", "demand.csv"):
        text = (small / name).read_text().replace("Main St on", HOSTILE[0]).replace("out-1", "=1+1")
        (small / name).write_text(text)
    names = {
        "title": HOSTILE[0],
        "vessels.Alpha.name": HOSTILE[2],
        "vessels.Bravo.name": HOSTILE[1],
    }
    result = run(
        tmp_path,
        small,
        **names,
        **{"quays.West.name": HOSTILE[3], "disruptions": [], "freeway.strategy": "fixed"},
    )
    page = visit(result)
    assert page.locator("script").count() == 0
    assert page.inner_text("h1") == HOSTILE[0]
    charts = "".join(page.locator("svg").all_text_contents())
    assert all(name in charts for name in HOSTILE)
    assert table(result.folder, "detectors")[0]["station"] == "'=1+1"


@pytest.mark.parametrize(
    ("roles", "sections"),
    [
        (PORT_ROLES, ["berths", "yards", "costs"]),
        (["traffic"], ["freeway"]),
        (["events"], []),
    ],
)
def test_a_run_without_some_roles_reports_on_the_rest(visit, tmp_path, roles, sections):
    page = visit(run(tmp_path, roles=roles))
    assert page.eval_on_selector_all("section:has(svg)", "all => all.map(s => s.id)") == sections


def test_the_report_can_be_made_again_from_a_moved_folder(tmp_path):
    result = run(tmp_path)
    before = result.report.read_bytes()
    result.report.unlink()
    moved = result.folder.rename(tmp_path / "moved")
    assert cli("report", moved).returncode == 0
    assert (moved / "report.html").read_bytes() == before
