"""`heatwatch check`: what each signal resolves to, and whether a log agrees with the configuration."""

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import RUNNING, Floats, Setup, Steps
from heatwatch.models.core.laws import Check
from heatwatch.models.screening.ignored import ignored_keys
from heatwatch.models.screening.messages import mending
from heatwatch.models.screening.screen import Screen
from heatwatch.models.screening.sifting import MARK
from heatwatch.monitor.config import spellings
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.config.networks import own_wires
from heatwatch.monitor.config.wires import Input, Wire, source_unit
from heatwatch.monitor.engine import steps as runs
from heatwatch.monitor.engine.aligner import Aligner, AlignerState
from heatwatch.monitor.engine.records import Readings
from heatwatch.monitor.intake.logs.collect import Logs
from heatwatch.monitor.intake.logs.feeds import is_negative, only_rises
from heatwatch.monitor.intake.values import conversion
from heatwatch.monitor.times import SECOND

_MOST_STEPS = 100_000
_ANY_STEP = 600.0  # s; the laws do not depend on it
_STEPS_TO_CURE = 200
_MOST_BREAKS = 5
_RISES = 24  # steps in a row, from which a rise is no longer a morning's


def wiring(spec: AssetSpec) -> list[str]:
    lines = [f"{spec.name}: {'a fleet of kind ' if spec.is_fleet else ''}{spec.kind.name}"]
    for wire in own_wires(spec):
        source, unit = wire.source, source_unit(wire.signal, wire.source)
        reading = f"the rate of '{wire.field}'" if source.counter else f"'{wire.field}'"
        if source.scale != 1:
            reading += f" times {source.scale:g}"
        if source.offset:
            reading += f" plus {source.offset:g}"
        if unit:
            reading += f" in {unit}"
        lines.append(f"  {wire.signal.name:<12} {reading} from {wire.topic}{'' if wire.expected else ', if present'}")
    return lines + [f"  Note: {doubt}" for wire in own_wires(spec) if (doubt := _unit_in_name(wire))]


def ignored(spec: AssetSpec) -> list[str]:
    """Its keys that have no effect, as mistakes."""
    found = ignored_keys(spec.kind, spec.settings, spec.units.keys(), spec.entry.signals.keys())
    if "max_assets" in spec.entry.model_fields_set and not spec.is_fleet:
        found.append("'max_assets' has no effect: this is no fleet")
    return [f"{spec.name}: {each}" for each in found]


def _unit_in_name(wire: Wire) -> str:
    """A name is no statement of a unit, so it is not applied."""
    named = spellings.unit_in_name(wire.field) if wire.si_unit and not wire.is_derived else None
    if named is None or wire.source.unit or wire.source.scale != 1:
        return ""
    each = Input(wire, wire.field, wire.column)
    if not conversion.suits(each, named) or spellings.between(named, wire.unit) == (1, 0):
        return ""
    keys = f"unit: {named}, counter: true" if conversion.is_register(each, named) else f"unit: {named}"
    return f"'{wire.field}' is read as {wire.unit}, unless the data state a unit. For what its name says, set '{keys}'"


def against_logs(logs: Logs, asset: str) -> tuple[list[str], list[str]]:
    """What was found for the asset, and what is wrong with it."""
    spec = logs.spools[asset][0]
    steps, step = _steps(logs, asset)
    means = steps.mean
    found = {
        signal: place
        for account in logs.accounts
        if account.entry == spec.name
        for signal, place in account.signals.items()
    }
    lines = [f"{asset}: {spec.kind.name}, {len(means):,} steps of {wording.span(step)}"]
    for wire in own_wires(spec):
        values = (means[:, wire.column][~np.isnan(means[:, wire.column])] - wire.offset) / wire.scale
        if len(values):
            low, middle, high = np.quantile(values, [0.02, 0.5, 0.98])
            place = found.get(wire.signal.name, f"'{wire.field}'")
            span = f"{low:.4g} to {high:.4g} {wire.unit}".rstrip()
            lines.append(f"  {wire.signal.name:<12} {place}: {span}, median {middle:.4g}")
    warnings = [warning for account in logs.accounts if account.entry == spec.name for warning in account.warnings]
    mistakes = _mistakes(asset, _misread(logs, asset) + review_steps(spec, means))
    return lines, [f"{asset}: {each}" for each in warnings] + (mistakes or _mistakes(asset, _breaks(spec, steps, step)))


def likely_mistakes(logs: Logs) -> list[str]:
    """Of each entry's first asset, since a fleet's members share their configuration. Its alerts tell of the rest."""
    firsts = {spec.name: asset for asset, (spec, _) in reversed(logs.spools.items())}
    return [
        line
        for asset in sorted(firsts.values())
        for line in (*ignored(logs.spools[asset][0]), *_mistakes(asset, review(logs, asset)))
    ]


def review(logs: Logs, asset: str) -> list[Check]:
    """What is wrong with the asset's log as a whole, and what was found sound."""
    return _misread(logs, asset) + review_steps(logs.spools[asset][0], _steps(logs, asset)[0].mean)


def review_steps(spec: AssetSpec, means: Floats) -> list[Check]:
    """The same for step means in SI, with a column for each of the kind's signals."""
    # The kind's own checks would only blame something else for these.
    if wrong := [check for wire in own_wires(spec) if (check := _wrong_sense(wire, means[:, wire.column]))]:
        return wrong
    screen = _screen(spec, _ANY_STEP)
    means = means[~(means[:, _running_column(spec)] <= 0), : len(screen.names)]
    checks = screen.inspect(
        means, [name for name, column in zip(screen.names, means.T, strict=True) if np.isnan(column).all()]
    )
    cures = [
        screen.cure(means[:: 1 + len(means) // _STEPS_TO_CURE], each) if each.is_impossible else "" for each in checks
    ]
    return [
        check._replace(text=f"{check.text.rstrip('.')}{'' if check.text.endswith('?') else '.'} {mending(cure)}")
        if cure
        else check
        for check, cure in zip(checks, cures, strict=True)
    ]


def _running_column(spec: AssetSpec) -> int:
    return [signal.name for signal in spec.kind.signals].index(RUNNING.name)


def _screen(spec: AssetSpec, step: float) -> Screen:
    return Screen(spec.kind, spec.settings, Setup(step, spec.units, spec.origins), None)


def _breaks(spec: AssetSpec, steps: Steps, step: float) -> list[Check]:
    """The sensor faults that the service would raise in the course of these steps."""
    screen = _screen(spec, step)
    if len(steps.time):
        screen.check(steps, 0, len(steps.time), np.zeros(len(steps.time), MARK))
    found = [each for each in screen.take() if each.active and each.alert == "sensor_fault"]
    return [Check(each.message, False, each.facts.signals) for each in found[:_MOST_BREAKS]]


def _mistakes(asset: str, checks: list[Check]) -> list[str]:
    return [f"{asset}: {check.text}" for check in checks if not check.is_sound]


def _misread(logs: Logs, asset: str) -> list[Check]:
    spec, checks = logs.spools[asset][0], []
    accounts = [account for account in logs.accounts if account.entry == spec.name]
    advice = {
        "impossible values of {}": "are impossible: check its unit, or list the logger's code under 'missing'",
        "values of {} marked as bad": (
            "are marked as bad: if those flags mean good, list them under 'quality: {good: ...}'"
        ),
    }
    for counted, words in advice.items():
        for name in (wire.signal.name for wire in own_wires(spec)):
            if sum(each.bad_values[counted.format(name)] - each.good_values[name] for each in accounts) > 0:
                checks.append(Check(f"most values of {name} {words}", False, (name,)))
    for wire in own_wires(spec):
        is_stated = any(not each.signals.get(wire.signal.name, wire.unit).endswith(wire.unit) for each in accounts)
        if not is_stated and (doubt := _unit_in_name(wire)):
            checks.append(Check(doubt, False, (wire.signal.name,)))
    return checks


def _wrong_sense(wire: Wire, values: Floats) -> Check | None:
    """A power, a flow or a pressure drop that has the wrong sign, or that is a meter's register."""
    values, name = values[np.isfinite(values)], wire.signal.name
    if wire.si_unit not in ("W", "kg/s", "m^3/s", "Pa") or not values.any():
        return None
    if is_negative(values):
        words = f"{name} is negative nearly all the time: its sign seems reversed. Set 'scale: {-wire.source.scale:g}'"
        return Check(words, False, (name,))
    if not wire.source.counter and wire.si_unit != "Pa" and len(np.unique(values)) > _RISES and only_rises(values):
        words = f"{name} only ever rises: if it is a meter's register, set 'counter: true' and the register's 'unit'"
        return Check(words, False, (name,))
    return None


def _steps(logs: Logs, asset: str) -> tuple[Steps, float]:
    """The log's first steps, and their length in s."""
    spec = logs.spools[asset][0]
    aligner, parts = Aligner(spec, AlignerState.new(spec)), [runs.none(len(spec.kind.signals))]

    def take(readings: Readings, final: bool) -> None:
        aligner.admit(readings, final)
        if closed := aligner.close(final):
            parts.append(closed[0])

    for readings in logs.readings(asset):
        if sum(len(part.time) for part in parts) >= _MOST_STEPS:
            break
        take(readings, final=False)
    take(Readings.none(spec.width), final=True)
    return runs.joined(parts), aligner.state.step / SECOND
