# yaml-language-server: $schema=schema.json
# Like condensers, configured once. Each one that publishes on plant/<name>/condenser appears as condenser-<name>.
mqtt: {url: "mqtt://127.0.0.1:1883"}
assets:
  condenser:
    kind: heat_exchanger
    topic: plant/+/condenser
    max_assets: 50
    baseline: 7 d
    hot: {fluid: condensing}
    signals:
      hot_in: {field: saturation, unit: degC}
      cold_in: {field: water.in, unit: degC}
      cold_out: {field: water.out, unit: degC}
      cold_flow: {field: water.flow, unit: L/s}
