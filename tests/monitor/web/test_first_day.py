"""What the page says while a site is being set up and goes wrong, in a real browser."""

import json
import os
import re
import signal

import pytest
from playwright.sync_api import expect

from tests.support.servers import HTTP, free_port, wait_for
from tests.support.site import HX

pytestmark = pytest.mark.slow
TOKEN = "a-long-enough-token"
SOUND = {"hot_in": 80, "hot_out": 60, "cold_in": 20, "cold_out": 40}
ASSETS = {
    "misspelt": {"kind": "heat_exchanger", "topic": "a/misspelt", "signals": {"hot_in": "T_suply"}},
    "kelvin": HX | {"topic": "a/kelvin", "signals": {"hot_in": {"unit": "K"}}},
    "fahrenheit": HX | {"topic": "a/fahrenheit"},
    "silent": HX | {"topic": "a/silent", "no_data_after": "0.1 s"},
    "fleet": HX | {"topic": "fleet/+"},
    "mended": HX | {"topic": "a/mended", "baseline": "14 d"},
    "filter": {"kind": "performance", "worse": "higher", "drivers": ["flow"], "step": "1 h", "topic": "a/filter"},
}


def configure(service, assets=ASSETS, **keys):
    return service.configure(assets, **{"timezone": "Asia/Tokyo", "notify": service.receivers} | keys)


@pytest.fixture(scope="module")
def service(unstarted):
    unstarted.receivers = [{"webhook": f"http://127.0.0.1:{free_port()}", "assets": ["mended"]}]
    return configure(unstarted).start()


def hourly(topic, values, hours):
    def time(hour):
        return f"2025-01-{1 + hour // 24:02}T{hour % 24:02}:00:00Z"

    def moving(hour):
        return {name: value + hour % 7 / 10 for name, value in values.items()}

    return [(topic, json.dumps(moving(hour) | {"time": time(hour)})) for hour in hours]


def test_a_misspelt_field_is_named_from_the_first_message(service, page):
    values = SOUND | {"T_supply": 80}
    service.broker.publish([("a/misspelt", json.dumps({k: v for k, v in values.items() if k != "hot_in"}))])
    said = "hot_in: the last message has no field 'T_suply'. Did you mean 'T_supply'?"
    page.goto(service.url)
    expect(page.locator("tbody tr", has_text="misspelt")).to_contain_text(said)
    page.get_by_role("link", name="misspelt").click()
    expect(page.locator(".lead")).to_contain_text(said)


def test_a_wrong_unit_is_told_on_the_first_day(service, page, assert_fit_to_show):
    service.broker.publish(hourly("a/kelvin", SOUND | {"hot_in": 81}, [0]))
    service.broker.publish(
        hourly("a/fahrenheit", {"hot_in": 248, "hot_out": 194, "cold_in": 104, "cold_out": 158}, range(8))
    )
    page.goto(f"{service.url}/#/asset/kelvin")
    expect(page.locator(".lead")).to_contain_text("hot_in: its last value, 81.0, is impossible in K")
    assert_fit_to_show()
    page.goto(service.url)
    expect(page.locator("tbody tr", has_text="fahrenheit")).to_contain_text(re.compile("Learning.*unit", re.S))


def test_what_is_waited_for_is_shown_even_on_a_phone(service, page):
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(service.url)
    broker = f"127.0.0.1:{service.broker.port}"
    expect(page.locator("[data-block=fleets]")).to_contain_text(re.compile(f"hot_in, cold_in on fleet/\\+.*{broker}"))
    page.get_by_role("link", name="silent").click()
    expect(page.locator("h1")).to_have_text("silent No data")
    expect(page.locator("#inputs")).to_contain_text(re.compile(f"a/silent.*{broker}"))
    expect(page.locator(".inputs code", has_text="cold_in")).to_be_visible()


def test_a_driver_goes_by_its_field(service, page):
    service.broker.publish(hourly("a/filter", {"target": 100, "flow": 3}, range(5)))
    page.goto(f"{service.url}/#/asset/filter")
    expect(page.locator("#inputs figcaption", has_text="flow")).to_be_visible()
    assert "driver_1" not in page.locator("main").inner_text()


def test_mending_a_unit_shows_how_far_the_learning_really_is(service, page):
    service.broker.publish(hourly("a/mended", SOUND | {"hot_flow": 5}, range(242)))
    page.goto(f"{service.url}/#/asset/mended")
    expect(page.locator(".lead .progress")).to_contain_text("72 % done")
    signals = {"hot_in": None, "hot_out": None, "cold_in": None, "cold_out": None, "hot_flow": {"unit": "m3/h"}}
    configure(service, ASSETS | {"mended": ASSETS["mended"] | {"signals": signals}})
    expect(page.locator(".lead .progress")).to_contain_text("Learning begins again")
    service.broker.publish(hourly("a/mended", SOUND | {"hot_flow": 5}, range(242, 270)))
    expect(page.locator(".lead .progress")).to_contain_text(
        re.compile(r"began again on 11 Jan.* \d % done.* 25 Jan 2025")
    )


def test_intake_shows_payloads_whole_and_keeps_a_selection(service, page):
    long = json.dumps(SOUND | {"remark": "x" * 3000 + " the very end"})
    service.broker.publish([("a/misspelt", long)])
    page.goto(f"{service.url}/#/intake")
    expect(page.locator("tr", has_text="webhook")).to_contain_text("Nothing sent yet")
    messages = page.locator("[data-block=last_messages]")
    messages.locator("summary").first.click()
    expect(messages.get_by_text("the very end")).to_be_visible()
    messages.locator("summary").first.click()
    messages.locator("td.event").first.select_text()
    count = page.locator(".figures dd").first.inner_text()
    service.broker.publish([("a/misspelt", '{"later": 1}')])
    expect(page.locator(".figures dd").first).not_to_have_text(count)
    assert page.evaluate("getSelection().toString()") == "a/misspelt"
    page.evaluate("getSelection().removeAllRanges()")
    expect(messages).to_contain_text('{"later": 1}')


def test_every_view_shows_the_present_mistake_and_what_needs_a_restart(service, page):
    banner = page.locator("#configuration")
    page.goto(f"{service.url}/#/intake")
    configure(service, timezone="Mars/Olympus")
    expect(banner).to_contain_text("Mars/Olympus")
    configure(service, retention="soon")
    page.get_by_role("link", name="Assets").click()
    expect(banner).to_contain_text("retention")
    expect(banner).not_to_contain_text("Mars")
    configure(service, mqtt={"url": f"mqtt://127.0.0.1:{free_port()}"})
    expect(banner).to_have_text("Restart heatwatch to apply the saved change of mqtt.")
    configure(service)
    expect(banner).to_be_hidden()


def test_a_saved_token_is_in_force_and_the_form_survives_any_wrong_one(service, page):
    page.goto(service.url)
    expect(page.locator("tbody")).to_be_visible()
    configure(service, web={"listen": f"127.0.0.1:{service.port}", "token": TOKEN})
    field = page.get_by_label("Token")
    for wrong in ("not-the-right-token", "€ and кириллица"):
        expect(field).to_be_focused()
        field.fill(wrong)
        field.press("Enter")
        expect(field).to_have_value("")
        expect(page.locator("main .error")).to_have_text("Wrong token.")
    field.fill(TOKEN)
    field.press("Enter")
    expect(page.locator("tbody")).to_be_visible()
    other = page.context.new_page()
    other.goto(service.url)
    expect(other.locator("tbody")).to_be_visible()
    other.close()
    page.get_by_role("button", name="Log out").click()
    expect(field).to_be_visible()
    page.reload()
    expect(field).to_be_visible()
    configure(service)
    wait_for(lambda: service.get("/api/v1/assets").is_success, "the page without a token")


def test_a_service_that_hangs_does_not_look_alive(service, page):
    page.set_viewport_size({"width": 375, "height": 300})
    page.goto(service.url)
    expect(page.locator("tbody")).to_be_visible()
    page.mouse.wheel(0, 2000)
    os.kill(service.process.pid, signal.SIGSTOP)
    try:
        expect(page.locator("#trouble")).to_contain_text(
            re.compile(r"does not answer.* is from \d+ \w+"), timeout=20_000
        )
        expect(page.locator("#trouble")).to_be_in_viewport()
    finally:
        os.kill(service.process.pid, signal.SIGCONT)
    expect(page.locator("#trouble")).to_be_empty(timeout=20_000)


def test_an_address_that_names_no_asset_says_so(service, page):
    page.goto(f"{service.url}/#/asset/50%")
    expect(page.locator("#refusal")).to_have_text("50% cannot be shown: there is no such asset.")


def test_a_number_that_is_none_is_refused(service):
    body = '{"asset": "silent", "action": "shelve", "alert": "no_data", "hours": NaN}'
    answer = HTTP.post(f"{service.url}/api/v1/actions", content=body, headers={"Content-Type": "application/json"})
    assert (answer.status_code, answer.json()["detail"][0]["loc"]) == (422, ["body", "hours"])


def test_a_cleaning_dated_in_the_logbook_s_words_is_not_taken_for_now(service):
    action = {"asset": "silent", "action": "cleaned", "start": "2025-01-10"}
    answer = HTTP.post(f"{service.url}/api/v1/actions", json=action)
    assert (answer.status_code, "time is 'at'" in answer.text) == (422, True)
