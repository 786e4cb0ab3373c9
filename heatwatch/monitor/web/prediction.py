"""The question of tomorrow's energy, over HTTP and in words."""

from typing import TYPE_CHECKING, Annotated, Any

from fastapi import APIRouter, HTTPException, Query

from heatwatch.models.core.kind import Output
from heatwatch.models.core.units import ZERO_CELSIUS, read_quantity
from heatwatch.monitor import times
from heatwatch.monitor.commands.predict import Answer, predict
from heatwatch.monitor.errors import about
from heatwatch.monitor.web.formats import Formats, number

if TYPE_CHECKING:
    from heatwatch.monitor.web.context import Context

_AIR, _POWER = Output("outside_c", "", "", "°C"), Output("peak_w", "", "", "W")


def prediction_routes(context: "Context") -> APIRouter:
    routes = APIRouter()

    @routes.get("/api/v1/predict")
    def tomorrow(asset: str, outside: Annotated[str, Query(max_length=40, examples=["-10 degC"])]) -> dict[str, Any]:
        """An asset's or a fleet's energy (with a 90 % interval) and peak on its next day, at this mean temperature."""
        with about("outside"):
            kelvin = read_quantity(outside, "K", "-10 degC")
        with context.history() as history:
            answer = predict(history.connection, context.status().assets, asset, kelvin)
        return _fields(answer) | {"sentences": sentences(answer, context.formats)}

    @routes.get("/api/v1/energy")
    def fleet_energy(fleet: str) -> list[dict[str, Any]]:
        """A fleet's forecast energy from each of the last midnights, with a 90 % interval; the latest last."""
        from heatwatch.monitor.fleet import energy

        members = [name for name, spec in context.status().assets.items() if spec.is_fleet and spec.name == fleet]
        with context.history() as history:
            days = energy.stored(history, members)
        if not days:
            raise HTTPException(404, "there is no such fleet, or it has no forecast yet")
        return [day | {"origin": times.iso(day["origin"])} for day in days]

    return routes


def _fields(answer: Answer) -> dict[str, Any]:
    return {
        "asset": answer.name,
        "day": answer.day.isoformat(),
        "outside_c": round(answer.outside - ZERO_CELSIUS, 2),
        **dict(zip(("energy_kwh", "energy_lower_kwh", "energy_upper_kwh"), answer.energy, strict=True)),
        "peak_w": answer.peak,
        "peak_time": times.iso(answer.peak_hour),
        "is_extrapolated": answer.is_extrapolated,
        "members": [_fields(member) for member in answer.members],
    }


def sentences(answer: Answer, formats: Formats) -> list[str]:
    def degrees(kelvin: float) -> str:
        return formats.value(_AIR, round(kelvin - ZERO_CELSIUS, 1), 0)

    def amounts(each: Answer) -> str:
        value, lower, upper = map(number, each.energy)
        peak = f"{formats.value(_POWER, each.peak, 0)} in the hour from {formats.local(each.peak_hour):%H:%M}"
        return f"{value} kWh (90 % interval: {lower} to {upper} kWh), with a peak of {peak}."

    day = f"{answer.day:%A} {formats.date(answer.peak_hour)}"
    lines = [f"At {degrees(answer.outside)}, {answer.name} would take on {day}: {amounts(answer)}"]
    if answer.is_extrapolated:
        seen = " to ".join(map(degrees, answer.seen))
        lines.append(f"This is an extrapolation: the days that it has learned from had means of {seen}.")
    return [*lines, *answer.notes, *(f"{member.name}: {amounts(member)}" for member in answer.members)]
