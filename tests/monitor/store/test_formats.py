"""A store of every released format must open, whole, and carry on. Never remake a fixture."""

import gzip
import shutil
from pathlib import Path

import pytest

from tests.support.site import heatwatch, rows

FORMATS = sorted(Path(__file__).parent.glob("format_*"))


@pytest.mark.parametrize("fixture", FORMATS, ids=lambda path: path.name)
def test_it_opens_whole_and_carries_on(site, fixture):
    """The fixture has readings in its journal: one asset has an acknowledged alert, one is learning."""
    shutil.copytree(fixture, site.folder, dirs_exist_ok=True)
    settings = site.path.read_text().replace("mqtt://127.0.0.1:1", site.broker.url)
    site.path.write_text(settings.replace("127.0.0.1:0", f"127.0.0.1:{site.port}"))
    site.start()
    assert site.standing()["fouled", "fouling"]["acknowledged"]

    heatwatch("replay", site.path, fixture / "later.csv.gz", "--publish")
    site.drain()
    exported = site.export()
    for asset in ("fouled", "learning"):
        with gzip.open(fixture / f"{asset}.csv.gz", "rt") as stored:
            (site.folder / "stored.csv").write_text(stored.read())
        before, now = rows(site.folder / "stored.csv")[:-1], rows(exported / f"{asset}.csv")
        assert [{key: row[key] for key in before[0]} for row in now[: len(before)]] == before
        assert now[-1]["status"] == "ok"
    assert [row["alert"] for row in rows(exported / "alerts.csv") if row["event"] == "raised"] == [
        "fouling",
        "service_due",
    ]
    assert float(rows(exported / "fouled.csv")[-1]["health"]) == pytest.approx(0.7, abs=0.02)
    assert float(rows(exported / "learning.csv")[-1]["health"]) == pytest.approx(1, abs=0.02)
