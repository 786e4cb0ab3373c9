# yaml-language-server: $schema=schema.json
timezone: Australia/Melbourne
assets:
  grid:
    kind: load
    step: 1 h
    signals:
      load: {field: Demand, unit: MW}
      temperature: {field: Temperature, unit: degC}   # optional
    forecast: {horizon: 24 h, every: 24 h, holidays: AU-VIC}   # each local midnight, for the day ahead
