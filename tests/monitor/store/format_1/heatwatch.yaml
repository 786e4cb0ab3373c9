data_dir: .
mqtt: {url: "mqtt://127.0.0.1:1"}
web: {listen: "127.0.0.1:0"}
assets:
  fouled: {kind: heat_exchanger, step: 2 h, baseline: 7 d, signals: {hot_flow: {}, cold_flow: {}, hot_dp: {}}}
  learning: {kind: heat_exchanger, step: 2 h, baseline: 16 d}
