"""The keys that name other systems: the broker, InfluxDB, Kafka and receivers."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from heatwatch.models.core.kind import Severity, Strict
from heatwatch.models.core.units import Duration
from heatwatch.monitor.config.keys.types import (
    ExistingFile,
    HttpUrl,
    Names,
    OneLine,
    Password,
    PlainName,
    Token,
    Topic,
    url_with,
)


def _servers(servers: list[str]) -> list[str]:
    if not servers or not all(re.fullmatch(r"[^\s/@,]+:\d{1,5}", server) for server in servers):
        raise ValueError("expected a host and a port, or a list of them, such as [kafka-1:9092, kafka-2:9092]")
    return servers


class Mqtt(Strict):
    url: Annotated[str, url_with("mqtt", "mqtts")]
    username: OneLine | None = None
    password: Password | None = None
    client_id: str | None = Field(None, description="Default: made once and kept in the store")
    ca_file: ExistingFile | None = Field(None, description="Default: the system's certificates")
    cert_file: ExistingFile | None = None
    key_file: ExistingFile | None = None
    keepalive: Annotated[Duration, Field(ge=1, le=65535)] = 30.0
    prefix: Annotated[Topic, Field(pattern=r"^[^+#]+$")] = Field("heatwatch", description="Of the result topics")
    results: bool = Field(True, description="Whether results, alerts and the status are published")
    home_assistant: bool = Field(False, description="Announce each asset to Home Assistant, under homeassistant/")

    @model_validator(mode="after")
    def _certificates_need_tls(self) -> Self:
        if (self.ca_file or self.cert_file) and not self.url.startswith("mqtts"):
            raise ValueError("certificates need a url that starts with mqtts://")
        if self.home_assistant and not self.results:
            raise ValueError("'home_assistant' needs the results, so 'results' cannot be false")
        return self


class InfluxDb(Strict):
    url: HttpUrl
    database: OneLine | None = Field(None, description="InfluxDB 1.x")
    username: OneLine | None = None
    password: Password | None = None
    org: OneLine | None = Field(None, description="InfluxDB 2.x")
    bucket: OneLine | None = Field(None, description="InfluxDB 2.x; the database of InfluxDB 3")
    token: Token | None = None
    ca_file: ExistingFile | None = Field(None, description="Default: the system's certificates")

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if (self.database is None) == (self.bucket is None):
            raise ValueError("give either 'database' (InfluxDB 1.x) or 'bucket' with 'org' and 'token' (2.x and 3)")
        return self


class Kafka(Strict):
    servers: Annotated[Names, AfterValidator(_servers)] = Field(description="host:port, or a list of them")
    prefix: PlainName = Field("heatwatch", description="Of the topics and consumer groups")
    partitions: int = Field(12, ge=1, le=1000, description="The most workers that can share the work; never change it")
    replicas: int | None = Field(None, ge=1, description="Of each new topic; default: the broker's")
    retention: Annotated[Duration, Field(ge=3600)] = Field(7 * 86400.0, description="Of readings and results")
    # Kafka's own least is 6 s, unless its group.min.session.timeout.ms is changed.
    failover_after: Annotated[Duration, Field(ge=6, le=300)] = Field(10.0, description="A worker's longest silence")
    options: dict[str, Password] = Field({}, description="librdkafka's properties, such as those for TLS and SASL")


class Receiver(Strict):
    webhook: HttpUrl | None = None
    apprise: str | None = None
    ca_file: ExistingFile | None = Field(None, description="For HTTPS; default: the system's certificates")
    assets: Names = Field(["*"], description="Names, or patterns such as bus-*")
    severity: Severity = Field("info", description="The least severity to send")
    digest_after: int | None = Field(
        None, ge=1, description="More events than this in a minute become one; default: 5, or never for a webhook"
    )
    weekly_summary: bool = Field(False, description="Also send one message a week on the state of its assets")

    @field_validator("apprise")
    @classmethod
    def _known_service(cls, url: str | None) -> str | None:
        import apprise

        if url is not None and not apprise.Apprise().add(url):
            raise ValueError("apprise does not recognise this address")
        return url

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if (self.webhook is None) == (self.apprise is None):
            raise ValueError("give either 'webhook' or 'apprise'")
        return self
