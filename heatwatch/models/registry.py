"""Every kind of equipment, by the name used in configurations."""

from importlib.metadata import entry_points

from heatwatch.models.bus_cabin.kind import BUS_CABIN
from heatwatch.models.equipment import Kind
from heatwatch.models.heat_exchanger.kind import HEAT_EXCHANGER
from heatwatch.models.heat_pump.kind import HEAT_PUMP
from heatwatch.models.load.kind import LOAD
from heatwatch.models.motor.kind import MOTOR
from heatwatch.models.performance.kind import PERFORMANCE
from heatwatch.models.power_plant.kind import POWER_PLANT

KINDS = {kind.name: kind for kind in (HEAT_EXCHANGER, LOAD, PERFORMANCE, POWER_PLANT, BUS_CABIN, HEAT_PUMP, MOTOR)}
BROKEN: dict[str, str] = {}  # why an installed kind could not be loaded; it matters only to those who use it


def _add_installed() -> None:
    """A user's kind replaces a built-in one of the same name, so that no upgrade takes its name away."""
    for entry in entry_points(group="heatwatch.kinds"):
        try:
            kind = entry.load()
            if not isinstance(kind, Kind) or kind.name != entry.name:
                raise TypeError(f"expected the result of define('{entry.name}', ...)")
            KINDS[entry.name] = kind
        except Exception as error:
            KINDS.pop(entry.name, None)
            BROKEN[entry.name] = f"{entry.value} cannot be loaded: {error!r}"


_add_installed()
