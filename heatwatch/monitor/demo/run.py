"""The demo: an embedded broker, simulated equipment, and the service with its page."""

import asyncio
import json
import logging
import socket
import time
from dataclasses import replace
from pathlib import Path

from heatwatch.models.core.kind import Kind, Plan
from heatwatch.monitor import times
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.broker import Broker
from heatwatch.monitor.config.loading import Config, parse
from heatwatch.monitor.demo import playback
from heatwatch.monitor.demo.simulation import is_simulated, simulate
from heatwatch.monitor.engine.asset import Asset
from heatwatch.monitor.live.service import Service
from heatwatch.monitor.process import wall_clock
from heatwatch.monitor.replay import compiling
from heatwatch.monitor.web.status import ServiceStatus

log = logging.getLogger(__name__)
DAY = 86400.0
PAST, FUTURE, PERIOD = 45 * DAY, 5 * DAY, 1200.0  # s
FAULT_START = 8 * DAY
OPENING = 14 * DAY  # up to the first alert
_HURRY = 20  # times `speed`, for the opening and for all kinds but the first
_PATIENCE = 10.0  # s for the service to take the next message, which the embedded broker may have lost

ASSETS = """
currency: €
assets:
  hx1: {kind: heat_exchanger, baseline: 7 d, area: 6 m2, energy_price: 0.08, cleaning_cost: 4000}
  hx2: {kind: heat_exchanger, baseline: 7 d, arrangement: shell_and_tube}
  site: {kind: load, step: 1 h}
  filter: {kind: performance, baseline: 7 d, worse: higher, drivers: [flow, ambient]}
  plant: {kind: power_plant, baseline: 7 d, energy_price: 0.13, costs: {upkeep_per_year: 150000, brine_per_gj: 1.4}}
  heat_pump: {kind: heat_pump, baseline: 7 d, energy_price: 0.25}
  bus: {kind: bus_cabin, baseline: 7 d}
  motor: {kind: motor, baseline: 7 d, winding_limit: 200 degC}
  condenser: {kind: steam_condenser, baseline: 7 d}
  tower: {kind: cooling_tower, baseline: 7 d}
  E1:
    <<: &train {kind: heat_exchanger, step: 1 h, area: 12 m2, cleaning_cost: 1500, downtime: 1 d}
    design: &sheet {u_clean: 2000 W/(m2*K), fouling: 0.25 m2*K/kW, hot_flow: 5 kg/s, cold_flow: 8 kg/s}
    signals: {cold_flow: feed, cold_in: tank, hot_flow: flow1, hot_in: in1, hot_out: out1}
  E2:
    <<: *train
    design: *sheet
    signals: {hot_flow: flow2, hot_in: in2, hot_out: out2}
  E3:
    <<: *train
    design: *sheet
    signals: {hot_flow: flow3, hot_in: in3, hot_out: out3, cold_out: boiler_in}
networks:
  preheat:
    streams: {feed water: [E1.cold, E2.cold, E3.cold]}
    utilities: {boiler: {stream: feed water, outlet: 120 degC, efficiency: 90 %, energy_price: 0.05}}
"""
_LOSSES = {"hx1": 0.22, "site": 0.2, "filter": 0.34, "plant": 0.15, "heat_pump": 0.2, "bus": 0.26, "motor": 0.24}
_LOSSES |= {"tower": 0.2, "E1": 0.3}  # a network's first member is simulated for all


def demo_config(folder: Path, listen: str | None) -> Config:
    """Written to `folder`, so that other commands can be tried on the running demo."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        text = f'data_dir: .\nmqtt: {{url: "mqtt://127.0.0.1:{probe.getsockname()[1]}"}}'
    if listen:
        text += f"\nweb: {{listen: {json.dumps(listen)}}}"
    text += ASSETS
    path = folder / "heatwatch.yaml"
    config = parse(text, path)
    folder.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return config


class Demo(Service):
    """Plays the past weeks at `speed` times their pace, and then goes on in real time."""

    def __init__(self, config: Config, speed: float) -> None:
        super().__init__(config, embed_broker=True)
        self._speed, self._now = speed, wall_clock()
        self._start = self._now // times.DAY * times.DAY - round(PAST * times.SECOND)
        self._kinds = list(dict.fromkeys(spec.kind for spec in config.assets.values() if is_simulated(spec)))
        self._notice = self._compiling(self._kinds[0])

    def status(self) -> ServiceStatus:
        return replace(super().status(), notice=self._notice)

    async def feed(self, _: Service) -> None:
        sources: list[playback.Source] = []
        # One kind at a time, so that no other's compilation delays the first alert.
        for kind in self._kinds:
            self._notice = self._compiling(kind)
            part = await asyncio.to_thread(self._prepare, kind)
            names = ", ".join(name for name, _, _ in part)
            log.info("Playing %d simulated days of %s", PAST / DAY, names)
            self._notice = f"This demo is playing the last {PAST / DAY:.0f} days of {names}."
            hurried = self._now if sources else self._start + round(OPENING * times.SECOND)
            await self._play(part, self._start, hurried, _HURRY * self._speed)
            await self._play(part, hurried, self._now, self._speed)
            sources += part
        self._notice = "This is a demo. The equipment is simulated, and its readings now come in real time."
        log.info("The simulation has reached the present, and goes on in real time at %s", self.web.url)
        await self._play(sources, self._now, times.LATEST, 1.0)

    def _compiling(self, kind: Kind) -> str:
        return (
            f"This demo is compiling its models for this machine: {kind.name.replace('_', ' ')}, "
            f"{self._kinds.index(kind) + 1} of {len(self._kinds)}. Only the first start takes this long."
        )

    def _plan(self, spec: AssetSpec, seed: int) -> Plan:
        length = PAST + FUTURE
        if not spec.kind.has_health:  # its simulator puts an outage of 12 h this long before the end
            length = (self._now - self._start) / times.SECOND + 1.5 * DAY
        return Plan(length, PERIOD, FAULT_START, _LOSSES.get(spec.name, 0.0), seed)

    def _prepare(self, kind: Kind) -> list[playback.Source]:
        sources = []
        for seed, spec in enumerate(self.config.assets.values()):
            if spec.kind is kind:
                sources += simulate(spec, self._plan(spec, seed), self._start)
        # The embedded broker would not wait for a compilation later. The rehearsal is for what compiles on first use.
        compiling.compile_models([kind])
        name, spec, batches = sources[0]
        Asset(name, spec).feed(next(iter(batches)).rows(slice(round(FAULT_START / PERIOD))))
        return sources

    async def _play(self, sources: list[playback.Source], start: int, end: int, speed: float) -> None:
        while self.subscriber.problem:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        parts = [
            (name, spec, [each.rows((start <= each.times) & (each.times < end)) for each in batches])
            for name, spec, batches in sources
        ]
        before = self.pipeline.counts["message"]
        sent = await playback.publish(Broker.of(self.mqtt), playback.messages(parts), speed)
        await self._until_taken(before + sent)

    async def _until_taken(self, messages: int) -> None:
        """A compilation that began now would hold up the readings that still wait."""
        taken, moved = 0, time.monotonic()
        while taken < messages and time.monotonic() - moved < _PATIENCE:
            if taken < self.pipeline.counts["message"]:
                taken, moved = self.pipeline.counts["message"], time.monotonic()
            await asyncio.sleep(0.05)


async def run_demo(config: Config, speed: float) -> None:
    demo = Demo(config, speed)
    await demo.run(demo.feed)
