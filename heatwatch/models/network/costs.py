"""What a network's utilities would cost with its members cleaner or dirtier than they are."""

from collections.abc import Mapping, Sequence

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.network import balances, flowsheet, transfer
from heatwatch.models.network.balances import Solution
from heatwatch.models.network.flowsheet import Flowsheet, flowsheet_of, in_python
from heatwatch.models.network.spec import MemberSignal, Network

_SIGNALS = {
    **{f"{name}_c": name for name in ("hot_in", "hot_out", "cold_in", "cold_out")},
    "hot_flow_kg_s": "hot_flow",
    "cold_flow_kg_s": "cold_flow",
    "duty_w": "duty",
}
FIELDS = (*_SIGNALS, "ua_w_k", "ua_clean_w_k")  # the results that describe a member's operation
_HEALTHS = np.linspace(0.0, 1.5, 301)


class OperatingPoint:
    """A network whose flows and first temperatures stay as they are."""

    def __init__(self, network: Network, usual: Mapping[str, Mapping[str, float]]) -> None:
        """`usual` has each member's mean of the `FIELDS`. One that lacks them goes on as it does, unless it is out."""
        self.names = list(network.members)
        count, (sheet, x, s) = len(self.names), _state(network, usual)
        per_kelvin, self._widening = np.empty(count), np.empty((count, count))
        transfer.respond(sheet, x, s, per_kelvin, self._widening)
        self._now, self._spans = per_kelvin, np.array([balances.operation(sheet, s, i)[2] for i in range(count)])
        self._curves = [_curve(sheet, s, i, per_kelvin[i], usual.get(name, {})) for i, name in enumerate(self.names)]
        needs = [transfer.need(sheet, s, u) for u in range(len(sheet.utilities))]
        self._needs, by_kelvin = np.reshape(needs, (-1, 2)).T
        self._spared = by_kelvin[:, None] * s.temperature_slopes[sheet.utilities["end"], :count]
        self._prices = np.array(sheet.utilities["price"])
        self._clean = self._cost(np.zeros(count))

    def cost_per_h(self, resistances: Floats, names: Sequence[str]) -> Floats:
        """At the utilities, over what they cost with every member clean.

        The last axis has 1 / health - 1 of the members with these `names`; inf for one that is out of service.
        """
        every = np.zeros((*resistances.shape[:-1], len(self.names)))
        every[..., [self.names.index(name) for name in names]] = resistances
        return self._cost(every) - self._clean

    def _cost(self, resistances: Floats) -> Floats:
        healths = np.moveaxis(1 / (1 + resistances), -1, 0)
        curves = [np.interp(health, _HEALTHS, curve) for health, curve in zip(healths, self._curves, strict=True)]
        per_kelvin = np.stack(curves, axis=-1)
        coupling, at_first = per_kelvin[..., None] * self._widening, (per_kelvin - self._now) * self._spans
        gained = np.linalg.solve(np.eye(len(self.names)) - coupling, at_first[..., None])[..., 0]
        return np.asarray(-np.minimum(gained @ self._spared.T, self._needs) @ self._prices)


def _curve(sheet: Flowsheet, s: Solution, member: int, now: float, usual: Mapping[str, float]) -> Floats:
    """Its duty for each K between its inlets, at the `_HEALTHS`."""
    ua, clean = _value(usual, "ua_w_k"), _value(usual, "ua_clean_w_k")
    if sheet.exchangers[member].held >= 0 or np.isnan(ua + clean):
        return np.where(_HEALTHS > 0, now, 0.0)
    hot, cold, _ = balances.operation(sheet, s, member)
    at_present, *curve = (transfer.duty_per_kelvin(sheet, member, u, hot, cold) for u in (ua, *clean * _HEALTHS[1:]))
    return np.array([0.0, *curve]) * now / at_present


def _value(usual: Mapping[str, float], field: str) -> float:
    return np.nan if usual.get(field) is None else usual[field]


def _state(network: Network, usual: Mapping[str, Mapping[str, float]]) -> tuple[Flowsheet, Floats, Solution]:
    """Means do not quite keep the balances, so they are reconciled as if they were readings."""
    from scipy.optimize import least_squares

    means = {
        MemberSignal(name, signal, "", ""): value
        for name in network.members
        for field, signal in _SIGNALS.items()
        if np.isfinite(value := _value(usual.get(name, {}), field))
    }
    sheet = in_python(flowsheet_of(network.model_copy(update={"sensors": tuple(means)})))
    s, values, count = Solution.blank(sheet), np.array(list(means.values())), len(network.members)
    is_warmth, is_flow = (sheet.sensors["kind"] == kind for kind in (flowsheet.THERMOMETER, flowsheet.MASS_METER))
    s.reading[:] = np.where(is_flow, np.log(np.where(is_flow, values, 1.0)), values + is_warmth * ZERO_CELSIUS)
    sd = np.where(is_warmth, 1.0, np.where(is_flow, 0.01, 0.01 * np.abs(values) + 1.0))

    kinds, guess = sheet.unknowns["kind"], np.array(sheet.unknowns["guess"])
    guess[np.isnan(guess)] = s.reading[is_flow].mean() if is_flow.any() else 0.0
    guess[kinds == flowsheet.TEMPERATURE] += s.reading[is_warmth].mean() if is_warmth.any() else ZERO_CELSIUS
    duty = np.abs(values[~is_warmth & ~is_flow]).max(initial=1.0)
    scale = np.select([kinds == flowsheet.DUTY, kinds == flowsheet.TEMPERATURE], [duty, 100.0], 1.0)
    prior_sd = np.where(sheet.unknowns["is_fixed"], 1e-4, 10 * scale)

    def misfits(x: Floats) -> Floats:
        balances.compare(sheet, x, s)
        return np.concatenate([-s.residual / sd, (x - guess) / prior_sd])

    def slopes(x: Floats) -> Floats:
        balances.compare(sheet, x, s)
        return np.vstack([s.sensor_slopes / sd[:, None], np.diag(1 / prior_sd)])

    x = least_squares(misfits, guess, slopes, x_scale=scale, ftol=1e-4).x
    balances.compare(sheet, x, s)
    s.is_out[:] = x[:count] <= 0
    return sheet, x, s
