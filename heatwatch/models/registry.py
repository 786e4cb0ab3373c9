"""Every kind of equipment, by the name used in configurations."""

from importlib.metadata import entry_points

from heatwatch.models.core.kind import Kind
from heatwatch.models.equipment.bus_cabin.spec import BUS_CABIN
from heatwatch.models.equipment.heat_exchanger.spec import HEAT_EXCHANGER
from heatwatch.models.equipment.heat_pump.spec import HEAT_PUMP
from heatwatch.models.equipment.load.spec import LOAD
from heatwatch.models.equipment.motor.spec import MOTOR
from heatwatch.models.equipment.performance.spec import PERFORMANCE
from heatwatch.models.equipment.power_plant.spec import POWER_PLANT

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
