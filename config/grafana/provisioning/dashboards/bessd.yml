apiVersion: 1
providers:
  - name: bessd
    type: file
    options:
      path: /etc/bessd/grafana/dashboards
