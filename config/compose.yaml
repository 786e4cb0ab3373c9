# The configuration that docker-compose.yml mounts. Put your own assets in place of hx1.
data_dir: /data
mqtt: {url: "mqtt://mosquitto:1883", username: heatwatch, password: "${MQTT_PASSWORD}"}
influxdb: {url: "http://influxdb:8086", org: heatwatch, bucket: heatwatch, token: "${INFLUX_TOKEN}"}
web: {listen: "0.0.0.0:8080", token: "${HEATWATCH_TOKEN}", url: "http://127.0.0.1:8080"}
assets:
  hx1: {kind: heat_exchanger, topic: site/hx1, baseline: 7 d}
