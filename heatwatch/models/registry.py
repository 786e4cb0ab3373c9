"""Every kind of equipment, by the name used in configurations."""

from heatwatch.models.bus_cabin.kind import BUS_CABIN
from heatwatch.models.heat_exchanger.kind import HEAT_EXCHANGER
from heatwatch.models.heat_pump.kind import HEAT_PUMP
from heatwatch.models.load.kind import LOAD
from heatwatch.models.motor.kind import MOTOR
from heatwatch.models.performance.kind import PERFORMANCE
from heatwatch.models.power_plant.kind import POWER_PLANT

KINDS = {kind.name: kind for kind in (HEAT_EXCHANGER, LOAD, PERFORMANCE, POWER_PLANT, BUS_CABIN, HEAT_PUMP, MOTOR)}
