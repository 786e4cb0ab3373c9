"""Speed and memory, each beside its rival in one run: python -m benchmarks.speed [NAME...]"""

import json
import os
import subprocess
import sys
import time
from copy import deepcopy
from statistics import median

import httpx
import numpy as np

from benchmarks import condat, rivals
from benchmarks.rig import Plant, resident_mb, servers
from heatwatch.monitor.cli.common import prepare_models
from tests.support.servers import wait_for

HEATWATCH = [sys.executable, "-m", "heatwatch"]


def seconds(action):
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def process(*command):
    """Wall time in s, and peak memory in MB."""
    began, child = time.perf_counter(), subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, command
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def ekf(*_):
    for arrangement in ("counterflow", "crossflow"):
        fitted, points = rivals.commissioned(arrangement)
        step = rivals.filterpy_stepper(fitted)()
        step(points[0])
        ours = min(seconds(lambda f=fitted, p=points: deepcopy(f).track(p, 600.0)) for _ in range(5))
        theirs = min(seconds(lambda step=step, p=points: [step(point) for point in p]) for _ in range(3))
        each = 1e6 / len(points)
        yield (
            f"EKF step, {arrangement}",
            f"{ours * each:.1f} µs",
            f"filterpy {theirs * each:.0f} µs",
            f"{theirs / ours:.1f} times as fast",
        )


def rival(name, broker, influx, count):
    command = [sys.executable, "-m", "benchmarks.rivals", name, str(broker.port), str(count), influx.url]
    return float(subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()[-1])


def drain_rate(plant, minutes):
    """Messages a second, from the first step until all that was queued is stored and in InfluxDB and on MQTT."""
    site = plant.site.start()
    site.stop()
    messages = list(plant.messages(minutes))
    site.broker.publish(messages)
    site.start()
    warm = None
    with httpx.Client(base_url=site.url, timeout=60) as client:
        while True:
            counts, now = client.get("/api/v1/intake").json()["counts"], time.perf_counter()
            warm = warm or (counts["steps"] and (counts["messages"], now))  # the models are loaded
            if counts["messages"] == len(messages) and not counts["backlog"]:
                return (len(messages) - warm[0]) / (now - warm[1])
            time.sleep(0.25)


def intake(folder, broker, influx):
    plant = Plant(folder / "intake", broker, influx, 1000)
    influx.query("", "CREATE DATABASE plain")
    rival("bare", broker, influx, 0), rival("plain", broker, influx, 0)  # their sessions now queue the same messages
    ours = drain_rate(plant, 60)
    plant.site.stop()
    bare, plain = rival("bare", broker, influx, 60_000), rival("plain", broker, influx, 15_000)
    yield (
        "Live intake, 1,000 exchangers",
        f"{ours:,.0f} /s",
        f"bare paho {bare:,.0f} /s",
        f"{100 * ours / bare:.0f} % of its rate",
    )
    yield "The same", f"{ours:,.0f} /s", f"the plain way {plain:,.0f} /s", f"{ours / plain:.1f} times its rate"

    site = plant.site.start()
    for phases, label in ((1, "all closing at once"), (10, "closing at different times")):
        delays = latencies(plant, ours / 2, phases)
        within = f"{100 * np.mean(delays < 0.25):.0f} % within 250 ms"
        yield (
            f"Closing reading to result, at half load, {label}",
            f"99 % within {np.quantile(delays, 0.99):.2f} s",
            "",
            within,
        )
    site.stop()


def latencies(plant, rate, phases):
    """From publishing the reading that closes a step until its result is heard, in s."""
    site, sent, heard = plant.site, {}, []

    def publish(send, minutes):
        messages, before = list(plant.messages(minutes, phases)), site.metric("messages_total")
        send(messages)
        wait_for(lambda: site.metric("messages_total") == before + len(messages), "the intake")
        wait_for(lambda: not site.metric("output_backlog"), "the results")

    def paced(messages):
        began = time.perf_counter()
        for n, (topic, payload) in enumerate(messages):
            if n % 10 == 0:
                time.sleep(max(0, began + n / rate - time.perf_counter()))
            sent[topic[6:], payload[10:26]] = time.perf_counter()
            client.publish(topic, payload, 1)

    publish(site.broker.publish, 10)  # loads the models
    client = site.broker.client()
    client.on_message = lambda client, userdata, message: heard.append((time.perf_counter(), message))
    client.subscribe("heatwatch/+/state")
    time.sleep(1)
    publish(paced, 30)
    client.disconnect()
    states = [(when, json.loads(message.payload)) for when, message in heard if not message.retain]
    return np.array(
        [when - sent[s["asset"][3:], str(np.datetime64(s["time"][:16]) + 10).encode()] for when, s in states]
    )


def replay(folder, *_):
    log = condat.data_file()
    script = "import pandas, sys; pandas.read_csv(sys.argv[1], sep=';', skiprows=[1], parse_dates=['Time'])"
    pairs = [
        (
            process(*HEATWATCH, "replay", condat.CONFIG, log, "--out", folder / "out"),
            process(sys.executable, "-c", script, log),
        )
        for _ in range(3)
    ]
    ours, theirs = (median(pair[i][0] for pair in pairs) for i in range(2))
    yield (
        "Replay of the Condat year",
        f"{ours:.1f} s",
        f"pandas.read_csv {theirs:.1f} s",
        f"{ours / theirs:.2f} times as long",
    )

    header, names, body = log.read_text().split("\n", 2)
    with (folder / "decade.csv").open("w") as file:  # every fourth year is a leap year, as 2020 is
        file.write(f"{header}\n{names}\n")
        for year in range(2020, 2060, 4):
            file.write(body.replace("2020-", f"{year}-").replace("2019-", f"{year - 1}-"))
    long, memory = process(*HEATWATCH, "replay", condat.CONFIG, folder / "decade.csv", "--out", folder / "out")
    yield (
        "Ten times the rows",
        f"{long:.1f} s, {memory:.0f} MB",
        f"{ours:.1f} s, {pairs[0][0][1]:.0f} MB",
        f"{long / ours:.1f} times as long",
    )


def assets(folder, broker, influx):
    found = []
    for count in (1000, 10_000):
        plant = Plant(folder / f"assets{count}", broker, influx, count)
        found.append((count * 20 / drain_rate(plant, 20), resident_mb(plant.site.process, "VmHWM")))
        plant.site.stop()
    (few, little), (many, much) = found
    yield (
        "Ten times the assets (10,000)",
        f"{many:.1f} s, {much:.0f} MB",
        f"{few:.1f} s, {little:.0f} MB",
        f"{many / few:.1f} times as long",
    )


def commissioning(folder, broker, influx):
    plant = Plant(folder / "learning", broker, influx, 1000, days=6.995)
    site = plant.site.start()
    broker.publish(plant.messages(20))
    wait_for(lambda: site.metric("commissioning") > 900, "commissioning to begin")
    wait_for(lambda: site.metric("readings_total") == 20_000, "the intake")
    waits = []
    for _ in range(10):
        began = time.perf_counter()
        broker.publish(plant.messages(1))
        wait_for(lambda: site.metric("readings_total") == 1000 * (plant.minute - 10_073), "the intake")
        waits.append(time.perf_counter() - began)
    left = site.metric("commissioning")
    site.stop()
    yield (
        "1,000 readings stored while 1,000 assets commission",
        f"at most {max(waits):.2f} s",
        "",
        f"{left:.0f} were still waiting",
    )


def start(folder, broker, influx):
    yield "`heatwatch --help`", f"{median(process(*HEATWATCH, '--help')[0] for _ in range(7)):.2f} s", "", ""
    site, times = Plant(folder / "start", broker, influx, 10).site, []
    for _ in range(5):
        times.append(seconds(site.start))
        site.stop()
    yield "Warm start to `/readyz`", f"{median(times):.1f} s", "", ""


def main():
    prepare_models()
    measures = {each.__name__: each for each in (ekf, intake, replay, assets, commissioning, start)}
    print("| Work | heatwatch | Beside | Result |\n|---|---|---|---|")
    for name in sys.argv[1:] or measures:
        with servers() as rig:
            for row in measures[name](*rig):
                print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
