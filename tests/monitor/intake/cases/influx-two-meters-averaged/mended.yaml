assets:
  a:
    kind: load
    step: 1 min
    signals:
      load: north.power
