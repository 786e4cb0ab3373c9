# yaml-language-server: $schema=schema.json
# Only condenser_in, evaporator_in and power are needed; more sensors name more faults. See docs/heat-pump.md.
assets:
  heat_pump:
    kind: heat_pump
    refrigerant: R410A
    evaporator: {fluid: ethylene_glycol, concentration: 30 %}
    energy_price: 0.25
    signals:
      condenser_in: {field: return, unit: degC}
      condenser_out: {field: supply, unit: degC}
      condenser_flow: {field: flow, unit: m3/h}
      evaporator_in: {field: brine_in, unit: degC}
      evaporator_out: {field: brine_out, unit: degC}
      power: {field: compressor, unit: kW}
      suction_pressure: {field: lp, unit: barg}
      discharge_pressure: {field: hp, unit: barg}
  chiller:                                # its signals are the fields of their own names
    kind: heat_pump
    duty: cooling
    refrigerant: R1234ze(E)
