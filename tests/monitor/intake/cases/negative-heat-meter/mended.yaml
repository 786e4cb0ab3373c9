assets:
  a:
    kind: heat_exchanger
    baseline: 12 h
    signals:
      hot_in: hot_in
      hot_out: hot_out
      cold_in: cold_in
      cold_out: cold_out
      hot_flow: hot_flow
      duty:
        field: heat
        unit: kW
        scale: -1
