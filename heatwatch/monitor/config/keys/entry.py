"""The keys of an entry under `assets`."""

import codecs
from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from heatwatch.models.core.kind import Kind, Severity, Strict
from heatwatch.models.core.units import Delay, Duration
from heatwatch.models.forecasting.settings import ForecastSettings
from heatwatch.monitor import times
from heatwatch.monitor.config import formula
from heatwatch.monitor.config.keys.types import Names, PlainName, Topic, as_list


def _time(value: Any) -> str:
    try:
        times.parse(value)
    except ValueError as error:
        raise ValueError(f"'{value}' {error}") from None
    return str(value)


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


class Quality(Strict):
    """What says whether a value is good."""

    field: str | None = Field(None, description="Default: found by name")
    good: Names = Field([], description="The flags that mean good; default: those of the common systems")
    ignore: bool = Field(False, description="Use every value; 'quality: false' is short for this")


QualityKeys = Annotated[Quality, BeforeValidator(_quality, json_schema_input_type=Quality | str | bool)]


class Source(Strict):
    """Where one signal comes from."""

    field: str | None = Field(None, description="A JSON path or a column; with {asset} in it, the entry is a fleet")
    unit: str | None = None
    topic: Topic | None = Field(None, description="Default: the asset's")
    hold: Delay | None = Field(None, description="How long a value stands, for sources that report on change")
    missing: Annotated[list[float], BeforeValidator(as_list, json_schema_input_type=float | list[float])] = Field(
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

    @property
    def order(self) -> times.Order | None:
        return None if self.day_first is None else "dmy" if self.day_first else "mdy"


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


class ColumnKeys(Strict):
    """Columns of a log, or fields of a message, that are not found by their names."""

    asset: str | None = Field(None, description="Tells the members of a fleet apart")
    name: Names = Field([], description="With a row for each value: says what was measured")
    value: str | None = Field(None, description="With a row for each value: holds the value")
    unit: str | None = Field(None, description="Holds the value's unit")


class AddedKeys(Strict):
    """Keys of an entry that came after users could define kinds. Every new one belongs here.

    A user's kind may have a key of the same name, which then stays theirs. So read these from `AssetSpec.keys`.
    """

    columns: ColumnKeys = ColumnKeys()
    where: dict[str, str] = Field({}, description="Use only the rows or messages whose fields have these values")
    quality: QualityKeys = Quality()
    encoding: Annotated[str, AfterValidator(_encoding)] | None = Field(None, description="Of its logs; default: found")
    peers: bool = Field(True, description="In a fleet: whether it is compared with the other members")
    members: dict[str, dict[str, Any]] = Field({}, description="In a fleet: by member, the keys in which it differs")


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
