"""Plain high and low limits on signals and results."""

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Finding, Floats, Steps
from heatwatch.monitor.config.assets import AssetSpec


def check_limits(
    spec: AssetSpec, passed_since: dict[str, float], steps: Steps, results: Floats, step: float
) -> list[Finding]:
    """`passed_since` carries, for each limit that is passed, when that began; -1 once its alert stands."""
    findings = []
    for name, limit in spec.entry.limits.items():
        values, unit = _series(spec, name, steps, results)
        for side, bound, sign in (("high", limit.high, 1), ("low", limit.low, -1)):
            alert = f"{name}_{side}"
            for time, value in zip(steps.time.tolist(), values.tolist(), strict=True):
                if bound is None or value != value:
                    continue
                beyond, end, reading = sign * (value - bound), time + step, f"{name} is {value:.4g}{unit}"
                since = passed_since.setdefault(alert, time) if beyond > 0 else passed_since.get(alert)
                if since is None:
                    continue
                if beyond <= (-limit.deadband if since < 0 else 0):
                    del passed_since[alert]
                    findings.append(Finding(end, alert, False, f"{reading}, back within its {side} limit."))
                elif since >= 0 and end - since >= limit.delay:
                    passed_since[alert] = -1
                    message = f"{reading}, past its {side} limit of {bound:g}{unit} since {wording.moment(since)}."
                    findings.append(Finding(end, alert, True, f"{message} Check the equipment.", limit.severity))
    return findings


def _series(spec: AssetSpec, name: str, steps: Steps, results: Floats) -> tuple[Floats, str]:
    """A signal in its configured unit, or a result."""
    for wire in spec.wires:
        if wire.signal.name == name:
            return (steps.mean[:, wire.column] - wire.offset) / wire.scale, f" {wire.unit}".rstrip()
    column = [output.name for output in spec.kind.outputs].index(name)
    return results[:, column], f" {spec.kind.outputs[column].unit}".rstrip()
