assets:
  a:
    kind: load
    step: 1 h
    signals:
      load: {field: Energy, counter: true, unit: kWh}
