assets:
  a:
    kind: load
    step: 1 min
    signals:
      load: meters[0].power
    topic: m
