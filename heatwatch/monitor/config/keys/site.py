"""The top level of the file."""

from datetime import tzinfo
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import available_timezones

from pydantic import AfterValidator, Field, ValidationInfo, field_validator

from heatwatch.models.core.kind import Strict
from heatwatch.models.core.units import Duration
from heatwatch.monitor import times
from heatwatch.monitor.config.keys.connections import InfluxDb, Kafka, Mqtt, Receiver
from heatwatch.monitor.config.keys.network import NetworkKeys
from heatwatch.monitor.config.keys.plan import PlanKeys
from heatwatch.monitor.config.keys.types import LocalPath, OneLine
from heatwatch.monitor.config.keys.weather import Weather
from heatwatch.monitor.config.keys.web import Web
from heatwatch.monitor.errors import nearest


def _zone(name: str) -> str:
    try:
        times.zone_named(name)
    except ValueError as error:
        raise ValueError(f"{error}. {nearest(name, sorted(available_timezones()))}") from None
    return name


class Site(Strict):
    """The top level of the file."""

    timezone: Annotated[str, AfterValidator(_zone)] = Field("UTC", description="For times that carry no offset")
    currency: OneLine = Field("", max_length=12, description="Shown beside costs, such as EUR or $")
    units: Literal["si", "us"] = Field("si", description="For the page, reports and messages; stored fields stay SI")
    data_dir: LocalPath = Field(Path("data"), validate_default=True)
    retention: Duration | None = Field(None, description="How long results are kept; default: for ever")
    mqtt: Mqtt | None = Field(None, description="Left out: an embedded broker on 127.0.0.1:1883")
    influxdb: InfluxDb | None = None
    kafka: Kafka | None = Field(None, description="For a cluster of bridges and workers, in place of one process")
    weather: Weather | None = Field(None, description="Where forecasts of the weather come from, for those of loads")
    web: Web = Web()
    notify: list[Receiver] = []
    assets: dict[str, dict[str, Any]] = {}
    networks: dict[str, NetworkKeys] = {}
    plan: PlanKeys = PlanKeys()

    @field_validator("kafka")
    @classmethod
    def _no_embedded_broker(cls, kafka: Kafka | None, info: ValidationInfo) -> Kafka | None:
        if kafka is not None and "mqtt" in info.data and info.data["mqtt"] is None:
            raise ValueError("a cluster has no embedded broker, so it needs 'mqtt' too")
        return kafka

    @field_validator("weather")
    @classmethod
    def _not_in_a_cluster(cls, weather: Weather | None, info: ValidationInfo) -> Weather | None:
        if weather is not None and info.data.get("kafka") is not None:
            raise ValueError("a cluster takes no weather forecasts; watch these loads in a single process")
        return weather

    @property
    def zone(self) -> tzinfo:
        return times.zone_named(self.timezone)

    @property
    def broker(self) -> Mqtt:
        """The configured one, or else the embedded one."""
        return self.mqtt or Mqtt(url="mqtt://127.0.0.1:1883")
