import httpx
from playwright.sync_api import expect

from tests.support.browser import browser_page
from tests.support.servers import free_port, wait_for
from tests.support.site import HX, heatwatch

PATIENT = {"timeout": 90_000}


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

    assert httpx.post(url, json=ACTION | {"note": "x" * 501}).status_code == 422
    assert httpx.post(url, json=ACTION | {"at": "soon"}).status_code == 422
    assert httpx.post(url, json=ACTION | {"action": "relearn", "from": "2025-01-01"}).status_code == 422
    assert httpx.post(url, json=ACTION | {"by": "A\rB", "note": "done\n2025 ERROR forged\u2028\x1b[2J"}).is_success
    assert "Cleaned. A B: done 2025 ERROR forged  [2J" in wait_for(
        lambda: "forged" in (log := site.log.read_text()) and log, "the note"
    )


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
        ("/metrics", "/api/v1/intake", "/api/v1/alerts", "/page/asset?name=hx1", "/page/overview", "/page/report"),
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
