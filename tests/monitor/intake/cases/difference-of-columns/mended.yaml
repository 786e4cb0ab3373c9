assets:
  a:
    kind: performance
    worse: higher
    drivers:
    - flow
    step: 10 min
    baseline: 12 h
    signals:
      target: {formula: p_in - p_out}
