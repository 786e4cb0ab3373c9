import asyncio
import json

from heatwatch.monitor.config.schema import InfluxDb
from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.outputs.influx import Influx
from heatwatch.monitor.service.replay import send_now
from tests.support.payloads import NASTY
from tests.support.site import START


def write(settings, events):
    async def send(output):
        try:
            return await send_now(output, "alerts", events)
        finally:
            await output.close()

    return asyncio.run(send(Influx(InfluxDb(**settings), {})))


def test_text_stays_text_in_line_protocol(influx, database):
    events = [AlertEvent(START + n, text, "fouling", "raised", "info", text) for n, text in enumerate(NASTY)]
    assert write({"url": influx.url, "database": database}, events) == []
    points = influx.query(database, "SELECT * FROM /.*/")
    assert [point["message"] for point in points] == [text.replace("\n", " ") for text in NASTY]
    assert [point["asset"] for point in points] == [NASTY[0], NASTY[1], "end/", "a/,b", "two lines x=1", *NASTY[5:]]


def test_influxdb_2_and_3_get_their_route_and_token_and_lose_only_a_bad_line(endpoints):
    """Against a mock that stores nothing of a batch with a bad line, as their documentation says they do."""
    server = endpoints()
    server.answer = lambda request: (
        (400, {}, b'{"message": "unable to parse"}') if b"asset=bad" in request.body else (204, {}, b"")
    )
    events = [AlertEvent(START + n, "bad" if n == 5 else "a", "fouling", "raised", "info", "") for n in range(9)]
    refused = write({"url": server.url, "org": "my org", "bucket": "b", "token": "t"}, events)
    assert refused == ["HTTP 400 unable to parse"]
    assert sum(len(request.body.splitlines()) for request in server.accepted) == 8
    request = server.requests[0]
    assert (request.path, request.headers["Authorization"]) == (
        "/api/v2/write?org=my+org&bucket=b&precision=ns",
        "Token t",
    )


def test_newer_servers_word_their_retention_differently_and_are_asked_only_once(endpoints):
    server, points = endpoints(), "- oldest point alerts,asset=a dropped because it violates a lower bound " * 4
    message = f"partial write: dropped 7 points outside retention policy {points}dropped=7"
    server.answer = lambda request: (422, {}, json.dumps({"message": message}).encode())
    events = [AlertEvent(START + n, "a", "fouling", "raised", "info", "") for n in range(9)]
    assert len(write({"url": server.url, "bucket": "b"}, events)) == 7
    assert len(server.requests) == 1
