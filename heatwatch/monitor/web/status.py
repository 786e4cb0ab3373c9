"""How the service itself is doing, and the same as Prometheus metrics."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Protocol

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.loading import Config
from heatwatch.monitor.engine.records import Message, Reject
from heatwatch.monitor.times import iso

_MOST_SHOWN = 2**16  # bytes of a payload
COUNTS = {
    "message": ("messages", "MQTT messages received"),
    "reading": ("readings", "Readings taken from them"),
    "step": ("steps", "Steps closed"),
    "missing_value": ("missing_values", "Values that were null, of bad quality or impossible"),
    "repeated": ("repeated_values", "Values that came a second time, and were used once"),
    "retained": ("retained_messages", "Retained messages without a time, which were passed over"),
    "unused": ("unused_messages", "Messages below a # or from Sparkplug that held other signals only"),
    "dropped_by_broker": ("dropped_by_broker", "Messages that the MQTT broker was seen to drop"),
}


@dataclass(frozen=True)
class OutputStatus:
    name: str
    backlog: int
    dropped: int
    problem: str
    has_sent: bool = True  # anything, since the start


@dataclass(frozen=True)
class ServiceStatus:
    problem: str  # empty when ready
    assets: dict[str, AssetSpec]
    counts: dict[str, int]  # since the start
    rejected: dict[str, int]
    outputs: list[OutputStatus]
    recent: list[Message]
    commissioning: int  # assets whose readings wait for that
    lag: float | None = None  # s by which a worker is behind its partitions
    notice: str = ""  # for the top of the page
    last_messages: Mapping[str, Message] = field(default_factory=dict)  # by topic

    def figures(self) -> dict[str, float]:
        figures = {name: self.counts.get(key, 0) for key, (name, _) in COUNTS.items()}
        figures |= {"ready": not self.problem, "assets": len(self.assets), "rejected": sum(self.rejected.values())}
        figures |= {name: sum(getattr(output, name) for output in self.outputs) for name in ("backlog", "dropped")}
        figures["commissioning"] = self.commissioning
        return {name: float(value) for name, value in figures.items()}


class WatchedFile(Protocol):
    """The configuration file, as the service follows it."""

    path: Path
    config: Config  # in force
    mistakes: str  # in the file as it was last saved
    needs_restart: list[str]  # saved keys that are not in force
    is_asked_for: bool  # to be read again now


def intake_report(now: ServiceStatus, rejects: list[Reject]) -> dict[str, Any]:
    return {
        "problem": now.problem,
        "counts": now.figures(),
        "rejected": now.rejected,
        "outputs": [asdict(output) for output in now.outputs],
        "messages": [_shown(each) for each in reversed(now.recent)],
        "rejects": [_shown(each) | {"reason": each.reason, "detail": each.detail} for each in rejects],
    }


def _shown(received: Message | Reject) -> dict[str, Any]:
    return {
        "time": iso(received.received),
        "topic": received.topic,
        "payload": received.payload[:_MOST_SHOWN].decode(errors="replace"),
        "is_cut": len(received.payload) >= _MOST_SHOWN,
    }


class _Metrics(Collector):
    def __init__(self, status: Callable[[], ServiceStatus]) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        yield GaugeMetricFamily("heatwatch_ready", "1 while subscribed and able to store", not status.problem)
        yield GaugeMetricFamily("heatwatch_assets", "Assets under watch", len(status.assets))
        yield GaugeMetricFamily("heatwatch_commissioning", "Assets that wait to be commissioned", status.commissioning)
        if status.lag is not None:
            yield GaugeMetricFamily("heatwatch_lag_seconds", "How far the worker is behind Kafka", status.lag)
        for key, (name, meaning) in COUNTS.items():
            yield CounterMetricFamily(f"heatwatch_{name}", meaning, status.counts.get(key, 0))
        rejected = CounterMetricFamily("heatwatch_rejected", "Messages and values set aside", labels=["reason"])
        for reason, count in status.rejected.items():
            rejected.add_metric([reason], count)
        backlog = GaugeMetricFamily("heatwatch_output_backlog", "Rows not yet delivered", labels=["output"])
        dropped = CounterMetricFamily("heatwatch_output_dropped", "Rows never delivered", labels=["output"])
        failing = GaugeMetricFamily("heatwatch_output_failing", "1 while an output fails", labels=["output"])
        for output in status.outputs:
            backlog.add_metric([output.name], output.backlog)
            dropped.add_metric([output.name], output.dropped)
            failing.add_metric([output.name], bool(output.problem))
        yield from (rejected, backlog, dropped, failing)


def registry(status: Callable[[], ServiceStatus]) -> CollectorRegistry:
    metrics = CollectorRegistry()
    metrics.register(_Metrics(status))
    ProcessCollector(registry=metrics)
    return metrics
