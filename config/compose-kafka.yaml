# The configuration that the profile "kafka" of docker-compose.yml mounts. Put your own assets in place of hx.
data_dir: /data
mqtt: {url: "mqtt://mosquitto:1883", username: heatwatch, password: "${MQTT_PASSWORD}"}
kafka: {servers: "kafka:9092"}
influxdb: {url: "http://influxdb:8086", org: heatwatch, bucket: heatwatch, token: "${INFLUX_TOKEN}"}
web: {listen: "0.0.0.0:8080", token: "${HEATWATCH_TOKEN}", url: "http://127.0.0.1:8081"}
assets:
  hx: {kind: heat_exchanger, topic: fleet/+, baseline: 7 d}
