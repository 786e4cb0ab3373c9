import asyncio
import json
from urllib.parse import unquote

import pytest

from heatwatch.monitor.config.schema import InfluxDb
from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.outputs.files import ResultFiles, file_stem
from heatwatch.monitor.outputs.influx import Influx
from heatwatch.monitor.service.replay import send_now
from tests.support.servers import wait_for
from tests.support.site import HX, START, rows

NASTY = ['a b,c=d "e"', "back\\slash", "end\\", "a\\,b", "two\nlines x=1", "#1", "'; DROP", "é☃"]


def write(settings, events):
    async def send(output):
        try:
            return await send_now(output, "alerts", events)
        finally:
            await output.close()

    return asyncio.run(send(Influx(InfluxDb(**settings), {})))


def test_in_line_protocol(influx, database):
    events = [AlertEvent(START + n, text, "fouling", "raised", "info", text) for n, text in enumerate(NASTY)]
    assert write({"url": influx.url, "database": database}, events) == []
    points = influx.query(database, "SELECT * FROM /.*/")
    assert [point["message"] for point in points] == [text.replace("\n", " ") for text in NASTY]
    assert [point["asset"] for point in points] == [NASTY[0], NASTY[1], "end/", "a/,b", "two lines x=1", *NASTY[5:]]


def test_influxdb_2_and_3_get_their_route_and_token_and_lose_only_a_bad_line(endpoints):
    """Against a mock that stores nothing of a batch with a bad line, as their documentation says they do."""
    server = endpoints()
    server.answer = lambda request: (
        (400, {}, b'{"message": "unable to parse"}') if b"bad" in request.body else (204, {}, b"")
    )
    events = [AlertEvent(START + n, "bad" if n == 5 else "a", "fouling", "raised", "info", "") for n in range(9)]
    for event in events:
        assert "bad" not in event.id
    refused = write({"url": server.url, "org": "my org", "bucket": "b", "token": "t"}, events)
    assert refused == ["HTTP 400 unable to parse"]
    assert sum(len(request.body.splitlines()) for request in server.accepted) == 8
    request = server.requests[0]
    assert (request.path, request.headers["Authorization"]) == (
        "/api/v2/write?org=my+org&bucket=b&precision=ns",
        "Token t",
    )


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2", "@SUM(A1)", " =1", "\t=1"])
def test_in_a_spreadsheet(tmp_path, text):
    ResultFiles(tmp_path).write_alerts([AlertEvent(START, text, "fouling", "raised", "info", 'a,"b"\nc')])
    (row,) = rows(tmp_path / "alerts.csv")
    assert (row["asset"], row["message"]) == (f"'{text}", 'a,"b"\nc')


@pytest.mark.parametrize("name", ["../up", "a/b", "a\\b", "..", "C:x", "nul", "COM1.a", "50%", "a?", "end.", *NASTY])
def test_in_file_names(name):
    stem = file_stem(name)
    assert unquote(stem) == name
    assert not set(stem) & set('/\\:?"\n')
    assert stem[0] != "."
    assert stem.partition(".")[0].lower() not in ("nul", "com1")


def test_in_topics(site):
    heard = site.broker.collect("heatwatch/+/alert")
    site.configure({"a/b+#": HX | {"no_data_after": "0.1 s"}}).start()
    ((topic, payload),) = wait_for(lambda: heard, "the alert")
    assert (topic, json.loads(payload)["asset"]) == ("heatwatch/a%2Fb%2B%23/alert", "a/b+#")
