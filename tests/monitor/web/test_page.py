import sys

import httpx
from playwright.sync_api import expect

from tests.support.browser import browser_page
from tests.support.servers import HTTP, Process, free_port, wait_for
from tests.support.site import HX, heatwatch

MARKUP = "<img src=x onerror=window.hacked=1></script>&amp;/#%"
PATIENT = {"timeout": 90_000}


def test_the_demo_s_alert_appears_is_acknowledged_and_survives_a_restart(tmp_path):
    port, command = free_port(), [sys.executable, "-m", "heatwatch"]
    options = ["--listen", f"127.0.0.1:{port}", "--data-dir", tmp_path / "demo"]
    service = Process([*command, "demo", *options], port, tmp_path / "log").start()
    try:
        with browser_page(url := f"http://127.0.0.1:{port}") as page:
            page.goto(url)
            expect(page.locator("tbody tr").first).to_contain_text("hx1Fouling", **PATIENT)
            expect(page.locator("tbody tr", has_text="hx2")).to_contain_text("Healthy")
            page.get_by_role("link", name="hx1").click()
            alert = page.locator(".alert.warning")
            expect(alert).to_contain_text("below clean", **PATIENT)
            expect(page.locator("figure canvas").first).to_be_visible()
            alert.get_by_role("button", name="Acknowledge").click()
            expect(alert).to_contain_text("acknowledged", **PATIENT)
            assert page.errors == []

            assert service.stop() == 0
            expect(page.locator("#trouble")).to_contain_text("does not answer", **PATIENT)
            service.command = [*command, "run", tmp_path / "demo" / "heatwatch.yaml"]
            service.start()
            wait_for(lambda: HTTP.get(f"{url}/healthz").is_success, "the restart")
            page.goto("about:blank")
            page.errors.clear()  # the requests that found no service
            page.goto(f"{url}/#/alerts")
            expect(alert).to_contain_text("acknowledged", **PATIENT)
            assert page.errors == []
    finally:
        service.stop()
    assert "Traceback" not in service.log.read_text()


def test_markup_stays_text_and_every_action_works_on_a_phone(site):
    site.configure({MARKUP: HX}).start()
    messages = site.messages(days=14)
    site.broker.publish([*messages, ("site/hx1", "{" + MARKUP)])
    site.drain()
    heatwatch("alerts", "ack", MARKUP, "fouling", "--note", MARKUP, "--config", site.path)
    with browser_page(site.url, viewport={"width": 375, "height": 700}) as page:

        def assert_sound():
            assert page.evaluate("[window.hacked, document.images.length]") == [None, 0]
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

        page.goto(site.url)
        page.get_by_role("link", name=MARKUP).click()
        expect(page.locator("td", has_text=f"Acknowledged. {MARKUP}")).to_be_visible(**PATIENT)
        page.locator(".alert.critical").get_by_role("button", name="Shelve 8 h").click()
        expect(page.locator(".alert.critical")).to_contain_text("shelved until", **PATIENT)
        assert_sound()
        page.once("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name="Record a cleaning").click()
        expect(page.locator(".alert")).to_have_count(0, **PATIENT)
        for view in ("Alerts", "Intake"):
            page.get_by_role("link", name=view).click()
            expect(page.locator("h1")).to_have_text(view)
            expect(page.locator("td", has_text=MARKUP).first).to_be_visible(**PATIENT)
            assert_sound()
        assert page.errors == []

    report = site.replay(messages) / "report.html"
    with browser_page(report.as_uri(), viewport={"width": 375, "height": 700}) as page:
        page.goto(report.as_uri())
        expect(page.locator("h1")).to_contain_text(MARKUP)
        expect(page.locator("figure canvas")).to_have_count(6)
        assert page.evaluate("[window.hacked, document.images.length]") == [None, 0]
        assert page.errors == []


def test_a_thousand_assets_can_be_searched(site):
    site.configure({"bus": HX | {"topic": "fleet/+"}}).start()
    site.broker.publish([(f"fleet/{n:04}", '{"hot_in": 70}') for n in range(1000)])
    site.drain()
    with browser_page(site.url) as page:
        page.goto(site.url)
        expect(page.locator(".tally")).to_contain_text("1000 waiting", **PATIENT)
        expect(page.locator("tbody tr")).to_have_count(100)
        page.get_by_label("Find").fill("0777")
        expect(page.locator("tbody tr")).to_have_count(1)


ACTION = {"asset": "hx1", "action": "cleaned"}


def test_other_sites_and_foreign_host_names_are_refused(site):
    site.start().drain()
    url = f"{site.url}/api/v1/actions"
    assert site.get("/api/v1/assets", headers={"Host": "rebound.example"}).status_code == 421
    assert httpx.post(url, json=ACTION, headers={"Origin": "http://other.example"}).status_code == 403
    assert httpx.post(url, json=ACTION, headers={"Origin": "null"}).status_code == 403
    assert httpx.post(url, content=str(ACTION), headers={"Content-Type": "text/plain"}).status_code == 415
    assert httpx.post(url, json=ACTION | {"asset": "hx9"}).status_code == 404
    assert httpx.post(url, json=ACTION, headers={"Origin": site.url}).status_code == 202
    assert len(wait_for(lambda: site.get("/api/v1/events").json(), "the one action")) == 1


def test_a_token_guards_all_data_and_no_secret_shows(site, endpoints):
    hook, token = endpoints(), "secret-page-token"
    hook.answer = lambda request: (500, {}, request.path.encode())
    site.configure(
        {"hx1": HX | {"no_data_after": "0.1 s"}},
        web={"listen": f"127.0.0.1:{site.port}", "token": token},
        influxdb={"url": f"http://user:secret-a@127.0.0.1:{free_port()}", "bucket": "b", "token": "secret-b"},
        notify=[
            {"webhook": f"{hook.url}/secret-c"},
            {"apprise": f"json://me:secret-d@127.0.0.1:{free_port()}/secret-e"},
        ],
    ).start()
    paths, allowed = (
        ("/metrics", "/api/v1/intake", "/api/v1/alerts", "/page/asset?name=hx1"),
        {"Authorization": f"Bearer {token}"},
    )
    wait_for(
        lambda: sum(bool(o["problem"]) for o in site.get(paths[1], headers=allowed).json()["outputs"]) == 3, "failures"
    )
    for path in paths:
        assert site.get(path).status_code == site.get(path, headers={"Authorization": "Bearer no"}).status_code == 401
        assert "secret-" not in site.get(path, headers=allowed).raise_for_status().text
    assert "secret-" not in site.log.read_text()
    with browser_page(site.url) as page:
        page.goto(site.url)
        page.get_by_label("Token").fill(token)
        page.get_by_role("button", name="Open").click()
        expect(page.locator("tbody")).to_contain_text("No data", **PATIENT)


def test_a_busy_port_is_named(site):
    site.configure(web={"listen": f"127.0.0.1:{site.broker.port}"})
    assert "web.listen" in heatwatch("run", site.path, status=1).err
