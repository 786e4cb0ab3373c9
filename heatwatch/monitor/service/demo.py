"""The demo: an embedded broker, simulated equipment, and the service with its page."""

import asyncio
import itertools
import json
import logging
import socket
from pathlib import Path

from heatwatch.models.core.kind import Kind, Plan
from heatwatch.monitor import times
from heatwatch.monitor.config.broker import Broker
from heatwatch.monitor.config.loading import Config, parse
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.service import playback
from heatwatch.monitor.service.live import Service, wall_clock
from heatwatch.monitor.service.simulation import simulate

log = logging.getLogger(__name__)
DAY = 86400.0
PAST, FUTURE, PERIOD = 45 * DAY, 5 * DAY, 1200.0  # s

ASSETS = """
assets:
  hx1: {kind: heat_exchanger, baseline: 7 d, area: 6 m2, energy_price: 0.08, cleaning_cost: 900}
  hx2: {kind: heat_exchanger, baseline: 7 d, arrangement: shell_and_tube}
  site: {kind: load, step: 1 h}
  plant: {kind: power_plant, baseline: 7 d, energy_price: 0.13, costs: {upkeep_per_year: 150000, brine_per_gj: 1.4}}
  heat_pump: {kind: heat_pump, baseline: 7 d, energy_price: 0.25}
  bus: {kind: bus_cabin, baseline: 7 d}
  motor: {kind: motor, baseline: 7 d, winding_limit: 200 degC}
"""
_LOSSES = {"hx1": 0.32, "plant": 0.15}


def demo_config(folder: Path, listen: str | None) -> Config:
    """Written to `folder`, so that other commands can be tried on the running demo."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        text = f'data_dir: .\nmqtt: {{url: "mqtt://127.0.0.1:{probe.getsockname()[1]}"}}'
    text += f"\nweb: {{listen: {json.dumps(listen)}}}" * bool(listen) + ASSETS
    path = folder / "heatwatch.yaml"
    config = parse(text, path)
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return config


async def run_demo(config: Config, speed: float) -> None:
    """Plays the past weeks at `speed` times their pace, and then goes on in real time."""
    now = wall_clock()
    start = now // times.DAY * times.DAY - round(PAST * times.SECOND)

    def prepare(kind: Kind) -> list[playback.Source]:
        sources = []
        for seed, spec in enumerate(config.assets.values()):
            if spec.kind is kind:
                plan = Plan(PAST + FUTURE, PERIOD, 8 * DAY, _LOSSES.get(spec.name, 0.0), seed)
                sources += simulate(spec, plan, start)
        # A rehearsal compiles the estimator now; the embedded broker would not wait for that later.
        name, spec, batches = sources[0]
        Asset(name, spec).feed(next(iter(batches)).rows(slice(round(8 * DAY / PERIOD))))
        return sources

    async def feed(service: Service) -> None:
        broker, every = Broker.of(service.mqtt), playback.messages
        sources: list[playback.Source] = []
        # One kind at a time, so that no other's compilation delays the first alert.
        for kind in dict.fromkeys(spec.kind for spec in config.assets.values()):
            part = await asyncio.to_thread(prepare, kind)
            while service.subscriber.problem:  # noqa: ASYNC110
                await asyncio.sleep(0.1)
            log.info("Playing %d simulated days of %s", PAST / DAY, ", ".join(name for name, _, _ in part))
            past = itertools.takewhile(lambda message: message[0] <= now, every(part))
            await playback.publish(broker, past, 5 * speed if sources else speed)
            sources += part
        log.info("The simulation has reached the present, and goes on in real time at %s", service.web.url)
        await playback.publish(broker, itertools.dropwhile(lambda message: message[0] <= now, every(sources)), 1.0)

    await Service(config, embed_broker=True).run(feed)
