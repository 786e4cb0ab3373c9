"""What each offered field seems to measure, and how its numbers become a signal."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heatwatch.models.core import vocabulary
from heatwatch.models.core.kind import Floats, Signal
from heatwatch.models.core.naming import Guess, Tag
from heatwatch.models.core.units import ABSOLUTE_PRESSURE, NUMBER
from heatwatch.models.core.vocabulary import ENERGY, FLOW, OTHER, POWER, PRESSURE, TEMPERATURE, VOLUME
from heatwatch.monitor.config import spellings
from heatwatch.monitor.config.assets import MOLAR_MASSES
from heatwatch.monitor.config.wires import FAULT_CODES, per_hour
from heatwatch.monitor.intake.logs.feeds import is_negative, only_rises
from heatwatch.monitor.intake.values.names import plain, split_unit
from heatwatch.monitor.setup.survey import Offer

_BY_SI_UNIT = {
    "K": TEMPERATURE,
    "kg/s": FLOW,
    "m^3/s": FLOW,
    "mol/s": FLOW,
    "W": POWER,
    "J": ENERGY,
    "m^3": VOLUME,
    "Pa": PRESSURE,
    ABSOLUTE_PRESSURE: PRESSURE,
}
_RATE_OF = {ENERGY: POWER, VOLUME: FLOW}
_PROBE_CODES = (
    0,
    -39.9,
    -40,
    -50,
    -99,
    -99.9,
    -127,
    85,
    127,
    215,
    255,
    999,
    999.9,
    9999,
    327.67,
    3276.7,
    32767,
    6553.5,
)
_USUAL_CELSIUS, _STATED_CELSIUS = (-60.0, 450.0), (-100.0, 1000.0)
_AIR = MOLAR_MASSES["air"]  # a flow in Nm3 or scf is taken to be of air
_KELVIN = (235.0, 430.0)  # where temperatures without a unit are more likely in K than in °C
_LAST_LETTER = re.compile(r"[ _]([A-Za-z])$")
_AMERICAN = ("degF", "gal/", "lb/", "psi", "Btu", "ft3", "bbl", "ton")  # parts of units that go with °F


def quantity_of(signal: Signal) -> str:
    return _BY_SI_UNIT.get(signal.units[0], OTHER) if signal.units else OTHER


def stated_unit(offer: Offer) -> str:
    stated = (spellings.standard(text) for text in (*offer.units, spellings.unit_in_name(offer.label)) if text)
    return next((unit for unit in stated if unit and unit not in ("min", "in")), "")


def with_lettered_units(offers: Sequence[Offer]) -> list[Offer]:
    """A last C or F is a unit if several names end in it, and none in another side's or machine's letter."""
    letters = [found[1].lower() if (found := _LAST_LETTER.search(offer.label)) else "" for offer in offers]
    units = {letter: f"deg{letter.upper()}" for letter in "cf" if letters.count(letter) > 2}
    if not set(letters).isdisjoint("abh"):
        return list(offers)
    pairs = zip(offers, letters, strict=True)
    return [
        replace(offer, units=(*offer.units, units[letter])) if letter in units else offer for offer, letter in pairs
    ]


def usual_temperature_unit(offers: Sequence[Offer]) -> str:
    """For the temperatures that state none: that of the others, or else what goes with the log's other units."""
    units = [stated_unit(offer) for offer in offers]
    is_american = any(part in unit for unit in units for part in _AMERICAN)
    return next((unit for unit in units if spellings.factors(unit, "K")), "degF" if is_american else "degC")


def tag_of(offer: Offer, name: str) -> Tag:
    """`name` is the offer's, less the part that names its machine."""
    unit, (bare, suffix), values = stated_unit(offer), split_unit(name), offer.values
    words, rises = vocabulary.words(bare if spellings.standard(suffix) else name), only_rises(values)
    if unit:
        measures: str | None = _BY_SI_UNIT.get(
            spellings.quantity_of(unit) or ("kg/s" if spellings.factors(unit, "kg/s", _AIR) else ""), OTHER
        )
        words = words - ({unit[-1].lower()} if name[-1:].lower() == unit[-1].lower() else set()) | {str(measures)}
    else:
        measures = _named_quantity(words, rises)
    is_unmarked_register = measures in (POWER, FLOW) and not unit and rises and len(np.unique(values)) > 24
    missing = _probe_codes(values) if measures == TEMPERATURE else []
    source = {"topic": offer.topic, "field": offer.field, "signed": _is_unsigned(values) and 16, "missing": missing}
    values = np.where(np.isin(values, (*FAULT_CODES, *missing)), np.nan, values)
    if source["signed"]:
        values = np.where(values >= 32_768, values - 65_536, values)
    valid = values[np.isfinite(values)]
    low, high = np.quantile(valid, [0.02, 0.98]) if len(valid) and not offer.is_words else (np.nan, np.nan)
    return Tag(
        label=offer.label,
        words=words,
        spellings=frozenset(map(plain, (name, bare, offer.field, name.rpartition("/")[2]))),
        unit=unit,
        quantity=_RATE_OF.get(measures or "", measures),
        values=values,
        span=(float(low), float(high)),
        is_counter=is_unmarked_register or (rises and measures in _RATE_OF),
        source={key: value for key, value in source.items() if value},
    )


def _named_quantity(words: frozenset[str], rises: bool) -> str | None:
    words = words if rises else words - {"e"}  # an energy only if it counts up; else as likely a name
    named = next((quantity for quantity, pattern in vocabulary.QUANTITY_WORDS if vocabulary.fits(words, pattern)), None)
    if named not in _RATE_OF or rises:
        return named
    return _RATE_OF[str(named)] if vocabulary.fits(words, "consumption|meter|volume") else OTHER


def _is_integer(values: Floats) -> bool:
    return not np.nan_to_num(values % 1).any()


def _is_unsigned(values: Floats) -> bool:
    """Whether its negative numbers seem to come out just below 65536."""
    has_gap = not ((values > 20_000) & (values < 55_000)).any() and not (values > 65_535).any()
    return has_gap and bool((values >= 55_000).any() and (values < 20_000).any()) and _is_integer(values)


def _probe_codes(values: Floats) -> list[float]:
    """A temperature probe's fault codes: frequent, and far from its other readings."""
    counts = {code: count for code in _PROBE_CODES if 2 <= (count := (values == code).sum()) < 0.7 * len(values)}
    return [code for code, count in counts.items() if 10 * ((np.abs(values - code) < 3).sum() - count) < count]


def temperature_guesses(tags: Sequence[Tag], usual: tuple[float, float] | None, unit: str) -> dict[Tag, Guess]:
    """Those that can be temperatures. The ones that state no unit are taken to share one, most likely `unit`."""

    def fits(tag: Tag, unit: str, scale: float, bounds: tuple[float, float]) -> bool:
        factor, offset = spellings.factors(unit, "degC") or (np.nan, np.nan)
        low, high = (factor * scale * end + offset for end in tag.span)
        return bounds[0] <= low <= high <= bounds[1] and (scale == 1 or _is_integer(tag.values))

    bare, bounds = [tag for tag in tags if not tag.unit and tag.span[1] > -np.inf], usual or _USUAL_CELSIUS
    named = [tag for tag in bare if tag.quantity == TEMPERATURE] or bare
    ways = [(unit, 1.0), (unit, 0.1), (unit, 0.01)]
    if unit != "degF" and all(_KELVIN[0] < tag.span[0] <= tag.span[1] < _KELVIN[1] for tag in named):
        ways = [("K", 1.0)]
    unit, scale = max(ways, key=lambda way: sum(fits(tag, way[0], way[1], bounds) for tag in named))
    found = {tag: Guess(tag, unit, scale, doubts=["unit"]) for tag in bare if fits(tag, unit, scale, bounds)}
    for tag in (tag for tag in tags if tag.unit):
        for scale in (0.01, 0.1, 1.0):
            if fits(tag, tag.unit, scale, usual or _STATED_CELSIUS):
                found[tag] = Guess(tag, tag.unit, scale)
    return found


def guess_for(signal: Signal, tag: Tag, most_kilowatts: float) -> Guess | None:
    """For any signal but a temperature. None if the tag's unit or values rule it out."""
    if signal.is_label:
        return Guess(tag, "")
    if np.isnan(tag.span[1]):
        return None
    if not signal.units:
        return Guess(tag, tag.unit)
    is_rate = quantity_of(signal) in (POWER, FLOW)
    if is_rate and tag.is_counter:
        unit = tag.unit or ("kWh" if quantity_of(signal) == POWER else "m3")
        suits = any(spellings.factors(per_hour(unit), si_unit) for si_unit in signal.units)
        return (
            Guess(tag, unit, counter=True, doubts=["counter"] if tag.unit else ["unit", "counter"]) if suits else None
        )
    for unit in [tag.unit] if tag.unit else _likely_units(signal, tag, most_kilowatts):
        for scale, offset in filter(
            None, (spellings.factors(unit or NUMBER, si_unit, _AIR) for si_unit in signal.units)
        ):
            if all(signal.low <= scale * end + offset <= signal.high for end in tag.span):
                guess = Guess(tag, unit, doubts=["unit"] if unit and not tag.unit else [])
                if is_rate and is_negative(tag.values):
                    guess.scale, guess.doubts = -1.0, [*guess.doubts, "sign"]
                return guess
    return None


def _likely_units(signal: Signal, tag: Tag, most_kilowatts: float) -> list[str]:
    quantity, size = quantity_of(signal), max(map(abs, tag.span))
    if quantity == FLOW:
        likely = ["kg/s"] if tag.fits("mass|mdot|m|kg") else ["m3/h", "kg/s"]
    elif quantity == POWER:
        likely = ["W" if size > most_kilowatts else "kW"]
    elif quantity == PRESSURE:
        likely = ["bar" if size < 60 else "kPa" if size < 6000 and signal.units[0] == ABSOLUTE_PRESSURE else "Pa"]
    else:
        likely = [signal.default_unit, "%"]
    is_ours = signal.name in (tag.source.get("field"), tag.label.rpartition("/")[2])  # written for heatwatch
    return [signal.default_unit, *likely] if is_ours else likely
