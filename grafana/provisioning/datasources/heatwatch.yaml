# Grafana fills in the three names from its environment.
apiVersion: 1
datasources:
  - name: heatwatch
    uid: heatwatch
    type: influxdb
    access: proxy
    url: $INFLUX_URL
    jsonData:
      dbName: $INFLUX_BUCKET
      httpMode: POST
      httpHeaderName1: Authorization
    secureJsonData:
      httpHeaderValue1: Token $INFLUX_TOKEN
