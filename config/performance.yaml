# yaml-language-server: $schema=schema.json
# Five things without a physical model. Each target must stay above 0 while the equipment works.
assets:
  air_filter:                             # pressure drop rises as it clogs
    kind: performance
    baseline: 30 d
    min_loss: 10 %
    worse: higher
    signals: {target: {field: filter_dp, unit: mbar}}
    drivers: [compressor_pressure, ambient]
  water_turbine:                          # less power from the same water is lost efficiency
    kind: performance
    worse: lower
    signals: {target: {field: power, unit: kW}}
    drivers: [head, discharge]
  heat_sink:                              # a larger rise at the same heat and fan speed is more thermal resistance
    kind: performance
    worse: higher
    signals: {target: {field: rise_over_inlet_air, unit: K}}
    drivers: [dissipation, fan_speed]
  solar_collector:                        # yield
    kind: performance
    step: 1 h
    baseline: 60 d
    min_loss: 10 %
    worse: lower
    signals: {target: {field: heat, unit: kW}}
    drivers: [irradiance, inlet_temperature, ambient]
  building:                               # heat loss; daily means hide the thermostat and the walls' storage
    kind: performance
    step: 1 d
    baseline: 60 d
    min_loss: 15 %
    worse: higher
    signals: {target: {field: heating, unit: kW}}
    drivers: [inside, outside, wind]
