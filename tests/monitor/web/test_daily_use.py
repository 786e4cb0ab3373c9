"""Lists, charts, the report and the logbook of a site that has been running for a while, in a real browser."""

import json
import re

import pytest
from playwright.sync_api import expect

from heatwatch.monitor.config.loading import parse
from heatwatch.monitor.demo import playback
from tests.support.servers import HTTP, wait_for
from tests.support.site import DAY, HX, START, simulated

pytestmark = pytest.mark.slow
LONG = "condenser_unit_number_54"
PRICED = HX | {"energy_price": 8}
JUDGED = {
    "hx1": PRICED,
    LONG: PRICED | {"topic": "site/long"},
    "gone": PRICED | {"topic": "site/gone"},
    "demand": {"kind": "load", "topic": "site/demand", "step": "1 h"},
}
QUIET = {"fouling": HX | {"topic": "quiet/+", "no_data_after": "0.1 s"}}
SITE = {"timezone": "Europe/Berlin", "currency": "€"}


@pytest.fixture(scope="module")
def service(unstarted):
    site = unstarted.configure(JUDGED | QUIET, **SITE).start()
    config = parse(json.dumps({"assets": JUDGED}), site.path)
    site.broker.publish([message[1:] for message in playback.messages(simulated(config, 40, 0.2, 3600))])
    site.broker.publish([(f"quiet/{n}", '{"hot_in": 70}') for n in range(120)])
    site.drain()
    return site


def day(number):
    return START // 10**6 + round(number * DAY)


def plot(page, title, expression):
    chart = page.locator("figure", has=page.locator("figcaption b", has_text=re.compile(f"^{title}")))
    return chart.first.evaluate(f"({{plot}}) => {expression}")


def chart(service, asset, **period):
    return service.get("/page/asset", params={"name": asset} | period).json()["charts"][0]


def logbook(service, asset):
    return service.get("/api/v1/logbook", params={"asset": asset}).json()


def dialog(page, button, **fields):
    page.locator("main").get_by_role("button", name=button, exact=True).first.click()
    opened = page.get_by_role("dialog")
    for label, value in fields.items():
        opened.get_by_label(label.replace("_", " "), exact=True).fill(value)
    return opened


def confirm(opened):
    opened.locator(".primary").click()
    expect(opened).to_have_count(0)


def undo_all(page):
    while count := page.get_by_role("button", name="Undo", exact=True).count():
        confirm(dialog(page, "Undo"))
        expect(page.get_by_role("button", name="Undo", exact=True)).to_have_count(count - 1)
    expect(page.locator("h1")).to_have_text("hx1 Fouling")


def test_a_verdict_s_button_shows_that_verdict_and_the_list_keeps_its_state(service, page):
    page.goto(service.url)
    page.get_by_role("button", name="3 fouling").click()
    expect(page.locator("td.asset")).to_have_count(3)  # not the 120 whose name holds the word
    page.get_by_role("button", name="Show all").click()
    page.get_by_label("Find").fill("fouling-1")
    page.get_by_role("button", name="Asset", exact=True).click()
    page.get_by_role("button", name="Asset").click()
    expect(page.locator("td.asset").first).to_have_text("fouling-119")
    page.get_by_role("link", name="fouling-1", exact=True).click()
    expect(page.locator("h1")).to_contain_text("fouling-1")
    for back in (page.go_back, page.reload):
        back()
        expect(page.locator("td.asset").first).to_have_text("fouling-119")
        expect(page.get_by_label("Find")).to_have_value("fouling-1")
        expect(page.get_by_role("link", name="fouling-1", exact=True)).to_be_in_viewport()
        assert page.evaluate("scrollY") > 500


def test_every_standing_alert_can_be_reached_and_the_focus_stays(service, page):
    page.goto(f"{service.url}/#/alerts")
    expect(page.locator(".alert")).to_have_count(100)
    page.get_by_role("button", name="Show more").click()
    expect(page.locator(".alert", has_text="fouling-")).to_have_count(120)
    page.get_by_label("Find").fill("fouling-11")
    expect(page.locator(".alert")).to_have_count(11)
    row = page.locator(".alert", has_text="fouling-115")
    row.get_by_role("button", name="Acknowledge").press("Enter")
    page.get_by_role("dialog").get_by_role("button", name="Acknowledge").press("Enter")
    expect(row).to_contain_text("acknowledged")
    expect(row.get_by_role("button", name="Shelve")).to_be_focused()


def test_a_phone_draws_nothing_over_anything_else(service, page):
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(f"{service.url}/#/?find={LONG}")
    expect(page.locator("tbody tr")).to_have_count(1)
    health = page.locator("td.health").bounding_box()
    for other in ("td.asset", "td.kind", "td.verdict"):
        box = page.locator(other).bounding_box()
        assert box["x"] + box["width"] <= health["x"]


def test_a_printed_report_cuts_nothing_short(service, page):
    report = service.get("/page/report").text
    page.set_content(report)
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    try:
        assert page.locator("tr", has_text=LONG).first.locator(".amount").first.inner_text().startswith("€")
        right = "[...document.querySelectorAll('.work td')].map((each) => each.getBoundingClientRect().right)"
        assert max(page.evaluate(right)) <= page.evaluate("document.body.getBoundingClientRect().right")
    finally:
        page.emulate_media(media="screen")


def test_a_load_s_chart_follows_the_period_and_has_the_latest_forecast(service, page):
    latest, shown = service.get("/api/v1/forecast?asset=demand").json(), chart(service, "demand")
    factor = {"kW": 1e3, "MW": 1e6}[shown["unit"]]
    assert [factor * value for value in shown["series"][1]["y"][-12:]] == pytest.approx(latest["value"][-12:], rel=1e-4)
    page.goto(f"{service.url}/#/asset/demand")
    expect(page.get_by_label("Period", exact=True)).to_have_value("7")
    assert plot(page, "Load and", "plot.scales.x.min") == pytest.approx(day(33), abs=DAY / 4)
    page.get_by_label("Period", exact=True).select_option("30 days")
    wait_for(lambda: plot(page, "Load and", "plot.scales.x.min") < day(11), "the longer period")
    page.goto(f"{service.url}/#/asset/demand?start={day(20)}&end={day(22)}")
    expect(page.get_by_role("button", name="Zoom out")).to_be_visible()
    assert plot(page, "Load and", "[plot.scales.x.min, plot.scales.x.max]") == pytest.approx(
        [day(20), day(22)], abs=3600
    )


def test_a_load_tells_tomorrow_s_energy(service, page):
    page.goto(f"{service.url}/#/asset/demand")
    expect(page.locator("dl > div", has_text="Next 24 h")).to_contain_text(re.compile(r"\d kWh.*\d to \d"))
    page.get_by_label("At a mean of").fill("-10")
    page.get_by_role("button", name="Predict").click()
    expected = service.get("/api/v1/predict", params={"asset": "demand", "outside": "-10 degC"}).json()["sentences"]
    expect(page.locator("#tomorrow p")).to_have_text(expected)


def test_a_drag_by_touch_zooms_and_an_empty_chart_says_why(service, page):
    page.goto(f"{service.url}/#/asset/hx1")
    (area := page.locator('[data-group="main"] .u-over')).scroll_into_view_if_needed()
    box, charts, touch = area.bounding_box(), page.locator("figure").count(), page.context.new_cdp_session(page)
    for kind, number in (("touchStart", 1), ("touchMove", 3), ("touchMove", 6), ("touchEnd", None)):
        x = number and box["x"] + plot(page, "Health", f"plot.valToPos({day(number)}, 'x')")
        touch.send(
            "Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": box["y"] + 50}] if x else []}
        )
    expect(page.locator('[data-group="main"] figure')).to_contain_text("This period lies in the baseline")
    assert page.locator("figure").count() == charts
    page.goto(f"{service.url}/#/asset/hx1?start={day(-9)}&end={day(-8)}")
    expect(page.locator('[data-group="main"] figure')).to_contain_text("There are no readings in this period")


@pytest.fixture(scope="module")
def acknowledged(service, tab):
    """By two people at once: one has the dialog open while the other acts."""
    tab.goto(f"{service.url}/#/asset/hx1")
    second = dialog(tab, "Acknowledge", Your_name="Shift B", Note="seen too")
    action = {"asset": "hx1", "action": "acknowledge", "alert": "fouling", "by": "Shift A", "note": "ordered"}
    HTTP.post(f"{service.url}/api/v1/actions", json=action).raise_for_status()
    confirm(second)


@pytest.mark.usefixtures("acknowledged")
def test_two_people_acknowledge_and_an_earlier_report_shows_neither(service, page):
    page.goto(f"{service.url}/#/asset/hx1")
    expect(page.locator(".history")).to_contain_text(re.compile("Shift B: seen too.*Shift A: ordered", re.S))
    assert "acknowledged" not in service.get("/page/report?last_day=2025-06-01").text.partition("</style>")[2]


@pytest.mark.usefixtures("acknowledged")
def test_a_cleaning_days_back_takes_effect_and_its_undo_leaves_no_trace(service, page, assert_fit_to_show):
    page.goto(f"{service.url}/#/asset/hx1")
    before = chart(service, "hx1")
    opened = dialog(page, "Record a cleaning", When="1999-01-01T00:00", Your_name="Kim", Note="acid wash")
    opened.locator(".primary").click()
    expect(opened.get_by_role("alert")).to_contain_text(re.compile(r"^Not done: .*1 Jan 2025, 01:00"))
    opened.get_by_label("When").fill("2025-02-05T09:00")
    confirm(opened)
    entry = page.locator(".logbook li")
    expect(entry).to_contain_text(re.compile(r"5.Feb.2025, 09:00.*did not rise.*acid wash.*Entered by Kim on", re.S))
    assert {"x": day(35 + 8 / 24), "label": "Cleaned", "level": "good"} in chart(service, "hx1")["marks"]
    assert "acid wash" in service.get("/page/report").text
    assert_fit_to_show()
    confirm(dialog(page, "Undo", Note="wrong exchanger"))
    expect(entry).to_contain_text(re.compile("Undone on .* Kim: wrong exchanger"))
    expect(page.locator(".alert")).to_contain_text("acknowledged")
    assert chart(service, "hx1") == before


def test_an_exclusion_a_new_sensor_and_a_false_alarm_show_in_the_chart(service, page):
    page.goto(f"{service.url}/#/asset/hx1")
    confirm(dialog(page, "Exclude a period", From="2025-01-20T01:00", To="2025-01-23T01:00", Note="trial"))
    expect(page.locator(".legend").first).to_contain_text("Excluded")
    shown = chart(service, "hx1", start=day(19.5), end=day(21.5))
    assert (shown["exclusions"], shown["why_empty"]) == (
        [[day(19), day(22)]],
        "This period is excluded in the logbook.",
    )
    opened = dialog(page, "Record a new sensor", When="2025-01-28T01:00")
    opened.get_by_label("Sensor").select_option("cold_out")
    confirm(opened)
    opened = dialog(page, "False alarm")
    expect(opened).to_contain_text(re.compile(r"If the loss of \d+ % is real, it will stay hidden"))
    confirm(opened)
    expect(page.locator(".alert")).to_have_count(0)
    assert {"New cold_out", "False alarm"} <= {mark["label"] for mark in chart(service, "hx1")["marks"]}
    undo_all(page)


def test_a_healthy_period_warns_of_an_alert_and_can_be_cancelled_or_undone(service, page):
    page.goto(f"{service.url}/#/asset/hx1")
    before, period = chart(service, "hx1"), {"From": "2025-02-01T01:00", "To": "2025-02-09T01:00"}
    opened = dialog(page, "Mark as healthy", **period)
    opened.get_by_label("Note").focus()
    expect(opened).to_contain_text("An alert of fouling stood in this period")
    # Both clicks at once, so that the service has had no time to finish.
    opened.evaluate("(dialog) => ['.primary', '[data-close]'].forEach((each) => dialog.querySelector(each).click())")
    expect(page.locator("#outcome")).to_have_text("Cancelled. Nothing has changed.")
    assert [entry for entry in logbook(service, "hx1") if not entry["undone"]] == []
    assert chart(service, "hx1") == before

    confirm(dialog(page, "Mark as healthy", **period))
    expect(page.locator(".alert")).to_have_count(0)
    shown = chart(service, "hx1")
    assert (shown["baselines"], shown["marks"]) == ([[day(31), day(39)]], [])
    undo_all(page)
    assert chart(service, "hx1") == before


def test_the_figures_of_a_silent_asset_are_marked_as_old(service, page):
    silent = {"gone": JUDGED["gone"] | {"no_data_after": "0.1 s"}}
    service.configure(JUDGED | QUIET | silent, **SITE)
    page.goto(f"{service.url}/#/?find=gone")
    expect(page.locator("tbody tr")).to_contain_text(re.compile(r"last reading \d+ months ago.*Overdue", re.S))
    cards = {card["asset"]: card for card in service.get("/api/v1/assets").json()}
    total = page.locator("dl > div", has_text="Money lost a day").locator("dd").first.inner_text()
    present = cards["hx1"]["lost_per_day"] + cards[LONG]["lost_per_day"]
    assert float(total.strip("€").replace(",", "")) == pytest.approx(present, rel=0.01)
    page.get_by_role("link", name="gone").click()
    expect(page.locator(".sentence")).to_contain_text(re.compile(r"since 9.Feb.2025.*months old.*was expected to pass"))


def test_us_units_apply_to_the_page_and_the_report_and_to_nothing_stored(service, page):
    def duty():
        return service.get("/api/v1/results?asset=hx1&since=2025-02-01&limit=1").json()[0]["duty_w"]

    before, metric = duty(), service.get("/page/asset?name=hx1").json()["charts"]
    service.configure(JUDGED | QUIET, units="us", **SITE)
    page.goto(f"{service.url}/#/asset/hx1")
    expect(page.locator("main")).to_contain_text("Btu/h·°F")
    assert not re.search(r"°C|\bkW\b", page.locator("main").inner_text())
    customary = {each["title"]: each for each in service.get("/page/asset?name=hx1").json()["charts"]}
    outlets = next(each for each in metric if each["unit"] == "°C")
    assert customary[outlets["title"]]["series"][0]["y"][-1] == pytest.approx(
        outlets["series"][0]["y"][-1] * 1.8 + 32, rel=1e-4
    )
    assert "°C" not in service.get("/page/report").text
    assert duty() == before
