"""A long stream with no loss allowed: python -m benchmarks.soak --minutes 30, and again with --kills 100"""

import argparse
import random
import threading
import time

import numpy as np

from benchmarks.rig import resident_mb, servers
from heatwatch.monitor.cli.preparing import prepare_models
from tests.support.servers import Endpoint, wait_for
from tests.support.site import HX, Site, rows

ASSETS, RATE = 10, 100  # messages a second


def stream(broker, messages):
    client, began = broker.client(), time.monotonic()
    for n, message in enumerate(messages):
        time.sleep(max(0, began + n / RATE - time.monotonic()))
        sent = client.publish(*message, qos=1)
    sent.wait_for_publish(60)
    client.loop_stop()


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--kills", type=int, default=0)
    options, rng, memory = parser.parse_args(), random.Random(0), []
    prepare_models()
    with servers() as (folder, broker, influx):
        hook, assets = Endpoint(), {f"hx{n}": HX | {"topic": f"site/{n}"} for n in range(ASSETS)}
        site = Site(folder, broker).configure(
            assets, influxdb={"url": influx.url, "database": "soak"}, notify=[{"webhook": hook.url}]
        )
        messages = site.messages(days=options.minutes * 60 * RATE / ASSETS / 144, period=600)
        site.start()
        publisher = threading.Thread(target=stream, args=(broker, messages))
        publisher.start()
        during = 0
        for _ in range(options.kills):
            time.sleep(rng.uniform(0, 2))
            site.kill()
            during += publisher.is_alive()
            site.start()
        while publisher.is_alive():
            memory.append(resident_mb(site.process))
            publisher.join(5)
        site.drain()
        wait_for(lambda: not site.metric("output_backlog"), "the outputs")
        replayed = site.assert_equals_replay(messages)
        site.stop()

        steps = sum(len(rows(replayed / f"{asset}.csv")) - 1 for asset in assets)  # the last one is still open
        alerts, ids = rows(replayed / "alerts.csv"), [body["id"] for body in hook.bodies()]
        assert influx.query("soak", "SELECT count(status) FROM heat_exchanger")[0]["count"] == steps
        assert len(set(ids)) == len(alerts) > 0
    print(f"{len(messages):,} messages, {steps:,} steps and {len(alerts)} alerts equal the replay.")
    print(f"{during} kills during the stream; {len(ids) - len(set(ids))} webhook calls repeated.")
    if not options.kills:
        print("Memory in MB, by tenth of the run:", *(f"{part.max():.0f}" for part in np.array_split(memory, 10)))


if __name__ == "__main__":
    main()
