# cp .env.example .env, fill it in, then: docker compose --profile simulator up --detach
x-heatwatch: &heatwatch
  build: .
  environment:
    MQTT_PASSWORD: ${MQTT_PASSWORD:?set it in .env}
    INFLUX_TOKEN: ${INFLUX_TOKEN:?set it in .env}
    HEATWATCH_TOKEN: ${HEATWATCH_TOKEN:?set it in .env}
  volumes:
    - ./config/compose.yaml:/etc/heatwatch/heatwatch.yaml:ro
    - heatwatch:/data

services:
  mosquitto:
    image: eclipse-mosquitto:2.0.22
    restart: unless-stopped
    user: mosquitto
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?set it in .env}
    entrypoint: [sh, -c]
    command:
      - >-
        umask 077 &&
        mosquitto_passwd -b -c /mosquitto/data/passwords.new heatwatch "$$MQTT_PASSWORD" &&
        mv /mosquitto/data/passwords.new /mosquitto/data/passwords &&
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./config/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data
    healthcheck:
      test: [CMD-SHELL, 'mosquitto_pub -h 127.0.0.1 -p 1883 -u heatwatch -P "$$MQTT_PASSWORD" -t health -n']
      interval: 10s

  influxdb:
    image: influxdb:2.9.1
    restart: unless-stopped
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUX_PASSWORD:?set it in .env}
      DOCKER_INFLUXDB_INIT_ORG: heatwatch
      DOCKER_INFLUXDB_INIT_BUCKET: heatwatch
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${INFLUX_TOKEN:?set it in .env}
      INFLUXD_REPORTING_DISABLED: "true"
    ports: ["127.0.0.1:8086:8086"]
    volumes:
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
    healthcheck:
      test: [CMD, influx, ping]
      interval: 10s
      start_period: 30s

  grafana:
    image: grafana/grafana:13.2.3
    restart: unless-stopped
    depends_on:
      influxdb: {condition: service_healthy}
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in .env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/heatwatch-fleet.json
      INFLUX_URL: http://influxdb:8086
      INFLUX_BUCKET: heatwatch
      INFLUX_TOKEN: ${INFLUX_TOKEN:?set it in .env}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      start_period: 60s

  heatwatch:
    <<: *heatwatch
    restart: unless-stopped
    depends_on:
      mosquitto: {condition: service_healthy}
    ports: ["127.0.0.1:8080:8080"]

  simulator:
    <<: *heatwatch
    profiles: [simulator]
    depends_on:
      heatwatch: {condition: service_healthy}
    command: [simulate, /etc/heatwatch/heatwatch.yaml, --publish, --speed, "20000"]
    healthcheck: {disable: true}

volumes:
  grafana:
  heatwatch:
  influxdb:
  influxdb-config:
  mosquitto:
