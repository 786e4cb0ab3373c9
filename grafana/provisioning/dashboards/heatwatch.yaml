apiVersion: 1
providers:
  - name: heatwatch
    type: file
    folder: heatwatch
    folderUid: heatwatch
    options:
      path: /etc/grafana/dashboards
