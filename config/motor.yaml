# yaml-language-server: $schema=schema.json
# Only winding, coolant_in and current are needed. See docs/motor.md.
assets:
  drive:
    kind: motor
    rated_current: 400 A
    winding_limit: 180 degC
    magnet_limit: 90 degC
    signals:
      winding: {field: pt100_u, unit: degC}
      coolant_in: {field: water_in, unit: degC}
      current: {field: i_rms, unit: A}
      speed: {field: n, unit: rpm}
      coolant_flow: {field: water_flow, unit: L/min}
