# yaml-language-server: $schema=schema.json
# A binary geothermal plant. Only the first eight signals are needed; see docs/power-plant.md.
assets:
  plant:
    kind: power_plant
    working_fluid: R134a
    signals:
      brine_in: {field: T5, unit: degC}
      brine_out: {field: T6, unit: degC}
      brine_flow: {field: brine, unit: t/h}
      cooling_in: {field: T7, unit: degC}
      high_pressure: {field: p3, unit: barg}
      low_pressure: {field: p4, unit: barg}
      turbine_in: {field: T3, unit: degC}
      generator_power: {field: gross, unit: kW}
      cooling_out: {field: T8, unit: degC}
      pump_out: {field: T2, unit: degC}
      turbine_out: {field: T4, unit: degC}
      pump_power: {field: pump, unit: kW}
      auxiliary_power: {field: auxiliaries, unit: kW}
    dead_state: {temperature: 11.3 degC, pressure: 89.4 kPa}
    energy_price: 0.132                   # turns lost kW into money
    costs:                                # gives the cost of a kWh, and of the exergy that each component destroys
      purchase: {evaporator: 300000, turbine: 750000, condenser: 300000, pump: 100000, other: 100000}
      brine_per_gj: 1.372
      upkeep_per_year: 150000
    forecast: {horizon: 24 h}             # of the net power
