# yaml-language-server: $schema=schema.json
# One exchanger, live. Only `assets` is required; docs/configuration.md has every key.
timezone: Europe/Paris                    # for times that carry no offset
data_dir: data                            # beside this file
mqtt: {url: "mqtt://127.0.0.1:1883"}
# influxdb: {url: "http://127.0.0.1:8086", database: heatwatch}
# notify:
#   - webhook: http://127.0.0.1:9000/hook
assets:
  hx1:
    kind: heat_exchanger
    topic: site/hx1                       # {"time": "2025-01-15T11:00:00Z", "T1": 71.4, "T2": 48.0, ...}
    baseline: 14 d                        # taken as clean, from the first reading
    min_loss: 5 %                         # the smallest loss worth an alert
    limit: 25 %                           # the loss at which service is due
    arrangement: counterflow
    hot: {fluid: propylene_glycol, concentration: 30 %}
    cold: {fluid: water}
    area: 6 m2                            # optional: gives the fouling resistance
    energy_price: 0.08                    # optional, per kWh: gives the money lost
    cleaning_cost: 900                    # optional: gives the cheapest cleaning date
    signals:
      hot_in: {field: T1, unit: degC}
      hot_out: {field: T2, unit: degC}
      cold_in: {field: T3, unit: degF}
      cold_out: {field: T4, unit: degF}
      hot_flow: {field: F1, unit: m3/h}
      cold_flow: {field: F2, unit: gal/min}
      hot_dp: {field: DP1, unit: mbar}    # optional: a second witness, which knows its side
    limits:
      hot_in: {high: 95, delay: 30 min, deadband: 2}
