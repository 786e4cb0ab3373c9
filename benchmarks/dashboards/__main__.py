"""python -m benchmarks.dashboards FOLDER: checks what the panels show of a replay, and leaves a picture of each board.

npm puts about 500 MB into the folder, which is why this is no test.
"""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.rig import servers
from heatwatch.models.registry import KINDS
from heatwatch.monitor.dashboards.boards import dashboards
from tests.support.browser import browser_page
from tests.support.servers import HTTP
from tests.support.site import DAY, HX, OWN_KEYS, START, Site, heatwatch, rows

PACKAGES = ("@grafana/data@13.2.3", "@grafana/ui@13.2.3", "react@19", "react-dom@19", "rxjs@7", "esbuild")
SPAN = START // 1000, START // 1000 + 20 * DAY * 1000  # ms
PRICED = {"area": "6 m2", "energy_price": 0.1, "cleaning_cost": 900}
PAGE = """<!doctype html><meta charset="utf-8"><link rel="stylesheet" href="draw.css"><script src="draw.js"></script>
<style>* { box-sizing: border-box; } button { color: inherit; font: inherit; }</style>"""


def bundle(folder):
    if not (folder / "node_modules").exists():
        subprocess.run(["npm", "install", "--silent", "--ignore-scripts", "--prefix", folder, *PACKAGES], check=True)
    shutil.copy(Path(__file__).with_name("draw.jsx"), folder)
    options = ["--bundle", "--jsx=automatic", "--outfile=draw.js", "--log-level=error", "--define:global=window"]
    options += ['--define:process.env.NODE_ENV="production"', "--banner:js=var process = {env: {}};"]
    options += ["--loader:.ttf=empty"]
    subprocess.run(["node_modules/.bin/esbuild", "draw.jsx", *options], cwd=folder, check=True)


def field(name, values, **more):
    kind = "time" if name == "Time" else "string" if any(isinstance(each, str) for each in values) else "number"
    return {"name": name, "type": kind, "values": values} | more


def frames(influx, target, asset):
    """As Grafana's InfluxDB data source shapes an answer (pkg/tsdb/influxdb/influxql)."""
    values = {"$timeFilter": "time >= {}ms AND time <= {}ms".format(*SPAN), "$__interval": "2h"}
    values |= {"${asset:regex}": asset, "${run}": "trial"}
    query = re.sub(r"\$\{[\w:]+\}|\$\w+", lambda name: values[name[0]], target["query"])
    (result,) = HTTP.post(f"{influx.url}/query", data={"db": "d", "q": query, "epoch": "ms"}).json()["results"]
    assert "error" not in result, (query, result)
    tables = [
        (series.get("tags", {}), [dict(zip(series["columns"], row, strict=True)) for row in series["values"]])
        for series in result.get("series", [])
    ]
    if tables and target["resultFormat"] == "table":
        whole = [{"Time": row.pop("time")} | tags | row for tags, table in tables for row in table]
        return [{"fields": [field(name, [row[name] for row in whole]) for name in whole[0]]}]
    found = []
    for tags, table in tables:
        for column in list(table[0])[1:]:
            name = tags.get(target["alias"].removeprefix("$tag_"), column)
            value = field("Value", [row[column] for row in table], labels=tags, config={"displayNameFromDS": name})
            found.append({"name": name, "fields": [field("Time", [row["time"] for row in table]), value]})
    return found


def check(kind, shown, results):
    """The figures of a kind's dashboard, against the replay's own file."""
    last = [row for row in results if row["health"]][-1]
    assert shown["Health"]["value"] == [f"{100 * float(last['health']):.1f}%"]
    assert all(re.fullmatch(r"-?[\d.]+%|", text) for text in shown["Health, with its 95 % band"]["Health"])
    if last.get("lost_cost_per_h"):
        (cost,) = shown["Cost of the loss, a day"]["value"]
        assert abs(float(cost) - 24 * float(last["lost_cost_per_h"])) <= max(0.01 * abs(float(cost)), 0.01)
    for output in (each for each in kind.outputs if each.label in shown and each.is_number and last[each.name]):
        if (texts := shown[output.label].get("value")) and output.unit:
            assert re.fullmatch(rf"-?[\d.]+ ?[kM]?{re.escape(output.unit)}", texts[0]), (output.name, texts)


def replayed():
    """For each dashboard: its uid, kind and panels, each panel's frames, and the replay's rows of that kind."""
    with servers() as (work, broker, influx):
        assets = {name: HX | OWN_KEYS[name] | {"kind": name, "topic": f"in/{name}"} for name in KINDS}
        assets["heat_exchanger"] |= PRICED
        site = Site(work, broker).configure(assets, influxdb={"url": influx.url, "database": "d"})
        (log := work / "log.jsonl").write_bytes(b"\n".join(payload for _, payload in site.messages()))
        heatwatch("replay", site.path, log, "--out", work / "out", "--influxdb", "--run", "trial")
        for uid, text in dashboards().items():
            if uid != "heatwatch-service":  # a replay writes no figures of a service
                name = uid.removeprefix("heatwatch-").replace("-", "_")
                asset, results = (name, rows(work / "out" / f"{name}.csv")) if name in KINDS else (".*", [])
                panels = [panel for panel in json.loads(text)["panels"] if panel["type"] != "row"]
                answers = [[each for target in p["targets"] for each in frames(influx, target, asset)] for p in panels]
                yield uid, name, panels, answers, results


def draw(folder, boards):
    # A file and not about:blank, where Grafana's libraries may not use the local storage.
    (home := folder / "draw.html").write_text(PAGE)
    with browser_page(folder.as_uri(), viewport={"width": 1460, "height": 900}) as page:
        for uid, name, panels, answers, results in boards:
            page.goto(home.as_uri())
            texts = page.evaluate("given => draw(...given)", [panels, answers, SPAN])
            page.wait_for_timeout(1000)
            page.screenshot(path=folder / f"{uid}.png", full_page=True)
            assert not page.errors, page.errors
            figures = {p["title"]: each for p, each in zip(panels, texts, strict=True) if p["type"] == "stat"}
            assert all(len(each["value"]) == 1 for each in figures.values())
            print(f"{uid}:", "; ".join(f"{title} {each['value'][0]}" for title, each in figures.items()), flush=True)
            if name in KINDS and KINDS[name].has_health:
                shown = {panel["title"]: each for panel, each in zip(panels, texts, strict=True)} | figures
                check(KINDS[name], shown, results)


if __name__ == "__main__":
    (out := Path(sys.argv[1]).resolve()).mkdir(parents=True, exist_ok=True)
    bundle(out)
    draw(out, list(replayed()))
