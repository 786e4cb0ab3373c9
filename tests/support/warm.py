"""Compiles the models of the kinds that are named, into numba's cache."""

import sys

from heatwatch.monitor.engine.asset import Asset
from tests.support.site import OWN_KEYS, config_of, simulated

for kind in sys.argv[1:]:
    ((name, spec, (readings,)),) = simulated(config_of({"kind": kind, "step": None} | OWN_KEYS[kind]), days=10)
    asset = Asset(name, spec)
    asset.feed(readings.rows(slice(-5)))
    Asset(name, spec, asset.save()).feed(readings.rows(slice(-5, None)), final=True)
