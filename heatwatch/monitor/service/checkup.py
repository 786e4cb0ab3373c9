"""`heatwatch check`: what each signal resolves to, and whether a log agrees with the configuration."""

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Floats
from heatwatch.monitor.config.assets import AssetSpec
from heatwatch.monitor.engine.aligner import Aligner, AlignerState
from heatwatch.monitor.engine.records import Readings
from heatwatch.monitor.intake.logs.collect import Logs
from heatwatch.monitor.times import SECOND

_MOST_STEPS = 100_000


def wiring(spec: AssetSpec) -> list[str]:
    lines = [f"{spec.name}: {'a fleet of kind ' * spec.is_fleet}{spec.kind.name}"]
    for wire in spec.wires:
        lines.append(
            f"  {wire.signal.name:<12} '{wire.field}'{f' in {wire.unit}' * bool(wire.unit)} from {wire.topic}"
            + ", if present" * (not wire.expected)
        )
    return lines


def against_logs(logs: Logs, asset: str) -> tuple[list[str], list[str]]:
    """What was found for the asset, and what is wrong with it."""
    spec = logs.spools[asset][0]
    means, step = _step_means(logs, asset)
    found = {
        signal: place
        for account in logs.accounts
        if account.entry == spec.name
        for signal, place in account.signals.items()
    }
    lines = [f"{asset}: {spec.kind.name}, {len(means):,} steps of {wording.span(step)}"]
    for wire in spec.wires:
        values = (means[:, wire.column][~np.isnan(means[:, wire.column])] - wire.offset) / wire.scale
        if len(values):
            low, middle, high = np.quantile(values, [0.02, 0.5, 0.98])
            place = found.get(wire.signal.name, f"'{wire.field}'")
            span = f"{low:.4g} to {high:.4g} {wire.unit}".rstrip()
            lines.append(f"  {wire.signal.name:<12} {place}: {span}, median {middle:.4g}")
    warnings = [warning for account in logs.accounts if account.entry == spec.name for warning in account.warnings]
    return lines, [f"{asset}: {warning}" for warning in warnings] + _mistakes(logs, asset, means)


def likely_mistakes(logs: Logs) -> list[str]:
    """Of each entry's first asset, since a fleet's members share their configuration."""
    firsts = {spec.name: asset for asset, (spec, _) in reversed(logs.spools.items())}
    return [line for asset in sorted(firsts.values()) for line in _mistakes(logs, asset, _step_means(logs, asset)[0])]


def _mistakes(logs: Logs, asset: str, means: Floats) -> list[str]:
    spec = logs.spools[asset][0]
    accounts = [account for account in logs.accounts if account.entry == spec.name]
    misread = [
        f"most values of {name} are impossible: check its unit, or list the logger's code under 'missing'"
        for name in (wire.signal.name for wire in spec.wires)
        if sum(each.bad_values[f"impossible values of {name}"] - each.good_values[name] for each in accounts) > 0
    ]
    return [f"{asset}: {problem}" for problem in (*misread, *spec.kind.inspect(spec.settings, spec.units, means))]


def _step_means(logs: Logs, asset: str) -> tuple[Floats, float]:
    spec = logs.spools[asset][0]
    aligner, parts = Aligner(spec, AlignerState.new(spec)), [np.empty((0, len(spec.kind.signals)))]

    def take(readings: Readings, final: bool) -> None:
        aligner.admit(readings, final)
        if closed := aligner.close(final):
            parts.append(closed[0].mean)

    for readings in logs.readings(asset):
        if sum(map(len, parts)) >= _MOST_STEPS:
            break
        take(readings, final=False)
    take(Readings.none(len(spec.kind.signals)), final=True)
    return np.concatenate(parts), aligner.state.step / SECOND
