assets:
  a:
    kind: load
    step: 1 min
    signals:
      load:
        field: p
        scale: 0.1
        unit: kW
      temperature:
        field: out
        scale: 0.1
        signed: 16
        unit: degC
