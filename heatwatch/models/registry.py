"""Every kind of equipment, by the name used in configurations."""

from heatwatch.models.heat_exchanger.kind import HEAT_EXCHANGER

KINDS = {kind.name: kind for kind in (HEAT_EXCHANGER,)}
