import json
from urllib.parse import unquote

import pytest

from heatwatch.monitor.engine.records import AlertEvent
from heatwatch.monitor.outputs.files import ResultFiles, file_stem
from tests.support.payloads import NASTY
from tests.support.servers import wait_for
from tests.support.site import HX, START, rows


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
