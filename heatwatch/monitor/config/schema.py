"""The keys of a configuration file."""

import codecs
import ipaddress
import re
from datetime import tzinfo
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit
from zoneinfo import available_timezones

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from heatwatch.models.core.kind import Kind, Severity, Strict
from heatwatch.models.core.units import Delay, Duration
from heatwatch.models.forecasting.settings import ForecastSettings
from heatwatch.monitor import times
from heatwatch.monitor.config import formula
from heatwatch.monitor.errors import nearest


def _url(*schemes: str) -> AfterValidator:
    def check(url: str) -> str:
        try:
            parts = urlsplit(url)
            valid = parts.scheme in schemes and bool(parts.hostname) and parts.port != 0 and url.isprintable()
        except ValueError:
            valid = False
        if not valid:  # the address is not repeated, since it may hold a password
            raise ValueError(f"expected an address such as {' or '.join(f'{s}://host:port' for s in schemes)}")
        return url

    return AfterValidator(check)


def _beside_file(path: Path, info: ValidationInfo) -> Path:
    return (info.context or {}).get("folder", Path()) / path.expanduser()


def _existing(path: Path) -> Path:
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    return path


def _topic(topic: str) -> str:
    levels = topic.split("/")
    misplaced = any(("+" in level or "#" in level) and len(level) > 1 for level in levels) or "#" in levels[:-1]
    if not topic or misplaced or not topic.isprintable():
        raise ValueError(f"'{topic}' is no MQTT topic: + and # stand alone between slashes, and # comes last")
    return topic


def _zone(name: str) -> str:
    try:
        times.zone_named(name)
    except ValueError as error:
        raise ValueError(f"{error}. {nearest(name, sorted(available_timezones()))}") from None
    return name


def _time(value: Any) -> str:
    try:
        times.parse(value)
    except ValueError as error:
        raise ValueError(f"'{value}' {error}") from None
    return str(value)


def _host_and_port(address: str) -> str:
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and int(port) < 65536):
        raise ValueError(f"expected a host and a port, such as 127.0.0.1:8080, but found '{address}'")
    return address


def _servers(servers: list[str]) -> list[str]:
    if not servers or not all(re.fullmatch(r"[^\s/@,]+:\d{1,5}", server) for server in servers):
        raise ValueError("expected a host and a port, or a list of them, such as [kafka-1:9092, kafka-2:9092]")
    return servers


def plain_name(name: str) -> str:
    """One that can be part of a Kafka topic, an MQTT topic and a folder."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}", name):
        raise ValueError("a name here has at most 64 letters, digits, dots, hyphens and underscores")
    return name


def _one_line(text: str) -> str:
    if not text.isprintable():
        raise ValueError("this holds a line break or another control character")
    return text


def _secret(value: Any) -> Any:
    """A secret that was read from a file often ends in a line break."""
    return _one_line(value.strip("\r\n")) if isinstance(value, str) else value


def _token(value: Any) -> Any:
    if isinstance(value, str) and not _secret(value).isascii():
        raise ValueError("a token has only ASCII characters, since it is sent in an HTTP header")
    return _secret(value).strip() if isinstance(value, str) else value


def _formula(text: str) -> str:
    formula.parse(text)
    return text


def _encoding(name: str) -> str:
    try:
        if codecs.getincrementaldecoder(name)("replace").decode("1,a\n".encode(name), True) == "1,a\n":
            return name
    except (LookupError, ValueError):
        pass
    raise ValueError("this is no known encoding; some are utf-8, windows-1254, iso-8859-2, shift_jis and gbk")


def _bits(value: Any) -> Any:
    """`signed: true` stands for the usual register of 16 bits."""
    text = str(value).lower()
    return {"true": 16, "false": None}.get(text, int(text) if text in ("8", "16", "32", "64") else value)


def _quality(value: Any) -> Any:
    return {"ignore": True} if str(value).lower() in ("false", "none") else _field_alone(value)


def _field_alone(value: Any) -> Any:
    """`hot_in: T1` is short for `hot_in: {field: T1}`."""
    return value if isinstance(value, dict) else {"field": value}


def _as_list(value: Any) -> Any:
    return [] if value is None else value if isinstance(value, list) else [value]


LocalPath = Annotated[Path, AfterValidator(_beside_file)]
ExistingFile = Annotated[LocalPath, AfterValidator(_existing)]
Topic = Annotated[str, AfterValidator(_topic)]
HttpUrl = Annotated[str, _url("http", "https")]
Names = Annotated[list[str], BeforeValidator(_as_list, json_schema_input_type=str | list[str])]
OneLine = Annotated[str, AfterValidator(_one_line)]
Password = Annotated[SecretStr, BeforeValidator(_secret)]
Token = Annotated[SecretStr, BeforeValidator(_token)]
PlainName = Annotated[str, AfterValidator(plain_name)]


class Mqtt(Strict):
    url: Annotated[str, _url("mqtt", "mqtts")]
    username: OneLine | None = None
    password: Password | None = None
    client_id: str | None = Field(None, description="Default: made once and kept in the store")
    ca_file: ExistingFile | None = Field(None, description="Default: the system's certificates")
    cert_file: ExistingFile | None = None
    key_file: ExistingFile | None = None
    keepalive: Annotated[Duration, Field(ge=1, le=65535)] = 30.0
    prefix: Annotated[Topic, Field(pattern=r"^[^+#]+$")] = Field("heatwatch", description="Of the result topics")
    home_assistant: bool = Field(False, description="Announce each asset to Home Assistant, under homeassistant/")

    @model_validator(mode="after")
    def _certificates_need_tls(self) -> Self:
        if (self.ca_file or self.cert_file) and not self.url.startswith("mqtts"):
            raise ValueError("certificates need a url that starts with mqtts://")
        return self


class InfluxDb(Strict):
    url: HttpUrl
    database: OneLine | None = Field(None, description="InfluxDB 1.x")
    username: OneLine | None = None
    password: Password | None = None
    org: OneLine | None = Field(None, description="InfluxDB 2.x")
    bucket: OneLine | None = Field(None, description="InfluxDB 2.x; the database of InfluxDB 3")
    token: Token | None = None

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


class Web(Strict):
    listen: Annotated[str, AfterValidator(_host_and_port)] = "127.0.0.1:8080"
    token: Token | None = Field(None, min_length=12, description="Required on any address but loopback")
    url: HttpUrl | None = Field(None, description="Where people reach the page, for links in notifications")

    @model_validator(mode="after")
    def _token_beyond_loopback(self) -> Self:
        if self.token is None and not is_loopback(self.address[0]):
            raise ValueError(f"listening on {self.address[0]} needs a 'token', since others could reach the page")
        return self

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)

    @property
    def public_url(self) -> str:
        return self.url or f"http://{self.listen}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Receiver(Strict):
    webhook: HttpUrl | None = None
    apprise: str | None = None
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


class Quality(Strict):
    """What says whether a value is good."""

    field: str | None = Field(None, description="Default: found by name")
    good: Names = Field([], description="The flags that mean good; default: those of the common systems")
    ignore: bool = Field(False, description="Use every value; 'quality: false' is short for this")


QualityKeys = Annotated[Quality, BeforeValidator(_quality, json_schema_input_type=Quality | str | bool)]


class Source(Strict):
    """Where one signal comes from."""

    field: str | None = Field(None, description="A JSON path live, a column in a log; default: the signal's name")
    unit: str | None = None
    topic: Topic | None = Field(None, description="Default: the asset's")
    hold: Delay | None = Field(None, description="How long a value stands, for sources that report on change")
    missing: Annotated[list[float], BeforeValidator(_as_list, json_schema_input_type=float | list[float])] = Field(
        [], description="Numbers that the probe sends when it is faulty"
    )
    scale: float = Field(1.0, description="The reading times `scale`, plus `offset`, is in `unit`")
    offset: float = 0.0
    signed: Annotated[Literal[8, 16, 32, 64] | None, BeforeValidator(_bits, json_schema_input_type=int | bool)] = Field(
        None, description="The bits of a register that holds negative numbers but is read as unsigned"
    )
    counter: bool = Field(False, description="The field is a register, in `unit`, and the signal is its rate")
    rollover: float | None = Field(None, gt=0, description="The reading at which a counter starts again from 0")
    formula: Annotated[str, AfterValidator(_formula)] | None = Field(
        None, description="In place of `field`: arithmetic on fields, such as p_in - p_out"
    )
    time: Names = Field([], description="The field with this signal's own time; default: found by name")
    quality: QualityKeys | None = Field(None, description="Default: the asset's")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.field and self.formula:
            raise ValueError("give either 'field' or 'formula'")
        if not 1e-30 < abs(self.scale) < 1e30 or abs(self.offset) > 1e30:
            raise ValueError("'scale' must not be 0, and neither it nor 'offset' may be beyond 1e30")
        if self.rollover and not self.counter:
            raise ValueError("'rollover' needs 'counter: true'")
        return self


class Clock(Strict):
    """Where a reading's time comes from."""

    field: Names = Field([], description="Default: found by name; may be a list, such as [Date, Hour]")
    format: str | None = Field(None, description="A strptime pattern, for a spelling that is not recognised")
    day_first: bool | None = Field(None, description="Settles dates such as 01/02/2025")
    start: Annotated[str, BeforeValidator(_time)] | None = Field(None, description="Of a log without dates")
    period: Duration | None = Field(None, description="Between the rows of a log without any time")
    unit: Literal["ms", "s", "min", "h", "d"] = Field("s", description="Of elapsed time in a log")
    arrival: bool = Field(False, description="Date each message by its arrival, whatever time it carries")


class Limit(Strict):
    """A plain alarm on a signal or a result, in the unit that the signal or the result has."""

    high: float | None = None
    low: float | None = None
    delay: Delay = Field(0.0, description="How long the limit must stay passed")
    deadband: float = Field(0.0, ge=0, description="How far back the value must come to clear the alert")
    severity: Severity = "warning"

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.high is None and self.low is None:
            raise ValueError("give 'high', 'low' or both")
        if self.high is not None and self.low is not None and self.low >= self.high:
            raise ValueError("'low' must be below 'high'")
        return self


class Columns(Strict):
    """Columns of a log, or fields of a message, that are not found by their names."""

    asset: str | None = Field(None, description="Tells the members of a fleet apart")
    name: Names = Field([], description="With a row for each value: says what was measured")
    value: str | None = Field(None, description="With a row for each value: holds the value")
    unit: str | None = Field(None, description="Holds the value's unit")


class AddedKeys(Strict):
    """Keys of an entry that came after users could define kinds. Every new one belongs here.

    A user's kind may have a key of the same name, which then stays theirs. So read these from `AssetSpec.keys`.
    """

    columns: Columns = Columns()
    where: dict[str, str] = Field({}, description="Use only the rows or messages whose fields have these values")
    quality: QualityKeys = Quality()
    encoding: Annotated[str, AfterValidator(_encoding)] | None = Field(None, description="Of its logs; default: found")


class Entry(Strict):
    """The keys that every entry under `assets` has, with `AddedKeys`. Its kind adds the rest."""

    kind: str
    topic: Topic | None = Field(None, description="Default: sensors/<asset>. With + it stands for a fleet")
    bridge: PlainName = Field("main", description="In a cluster, the bridge that reads its topics")
    max_assets: int = Field(10_000, ge=1, description="The most members that a fleet may have")
    time: Annotated[Clock, BeforeValidator(_field_alone, json_schema_input_type=Clock | str | list[str])] = Clock()
    decimal: Literal[".", ","] | None = Field(None, description="Settles numbers such as 1,234")
    step: Annotated[Duration, Field(ge=0.1, le=31 * 86400)] | None = Field(
        None, description="Readings are averaged to this; default: chosen from the data"
    )
    wait: Delay = Field(0.0, description="How long a step stays open for readings that come out of order")
    hold: Delay | None = Field(None, description="The default for every signal")
    no_data_after: Duration | None = Field(None, description="Default: 1 h or 12 steps, whichever is longer")
    signals: dict[
        str, Annotated[Source, BeforeValidator(_field_alone, json_schema_input_type=Source | str | None)]
    ] = {}
    limits: dict[str, Limit] = {}
    forecast: ForecastSettings | None = Field(None, description="Of the asset's load or duty; a load always has one")


@cache
def entry_type(kind: Kind) -> type[Entry]:
    """The full schema of an entry of this kind."""
    parts: dict[str, Any] = {"__base__": (Entry, kind.settings), "kind": (Literal[kind.name], ...)}
    fields = AddedKeys.model_fields
    parts |= {key: (fields[key].annotation, fields[key]) for key in _free_keys(kind)}
    return create_model(kind.name, **parts)


def added_keys(kind: Kind, entry: Entry) -> AddedKeys:
    return AddedKeys.model_construct(**{key: getattr(entry, key) for key in _free_keys(kind)})


def _free_keys(kind: Kind) -> list[str]:
    """The added keys for which the kind has no use of its own."""
    fields = kind.settings.model_fields
    own = {*fields, *(field.alias for field in fields.values())}
    return [key for key in AddedKeys.model_fields if key not in own and not hasattr(kind.settings, key)]


class Site(Strict):
    """The top level of the file."""

    timezone: Annotated[str, AfterValidator(_zone)] = Field("UTC", description="For times that carry no offset")
    currency: OneLine = Field("", max_length=12, description="Shown beside costs, such as EUR or $")
    data_dir: LocalPath = Field(Path("data"), validate_default=True)
    retention: Duration | None = Field(None, description="How long results are kept; default: for ever")
    mqtt: Mqtt | None = Field(None, description="Left out: an embedded broker on 127.0.0.1:1883")
    influxdb: InfluxDb | None = None
    kafka: Kafka | None = Field(None, description="For a cluster of bridges and workers, in place of one process")
    web: Web = Web()
    notify: list[Receiver] = []
    assets: dict[str, dict[str, Any]] = Field(min_length=1)

    @field_validator("kafka")
    @classmethod
    def _no_embedded_broker(cls, kafka: Kafka | None, info: ValidationInfo) -> Kafka | None:
        if kafka is not None and "mqtt" in info.data and info.data["mqtt"] is None:
            raise ValueError("a cluster has no embedded broker, so it needs 'mqtt' too")
        return kafka

    @property
    def zone(self) -> tzinfo:
        return times.zone_named(self.timezone)

    @property
    def broker(self) -> Mqtt:
        """The configured one, or else the embedded one."""
        return self.mqtt or Mqtt(url="mqtt://127.0.0.1:1883")
