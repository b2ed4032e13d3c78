# Leave this out if Grafana already has a Prometheus: the dashboard lets you choose any.
apiVersion: 1
datasources:
  - name: Prometheus (bessd)
    uid: bessd-prometheus
    type: prometheus
    access: proxy
    url: http://127.0.0.1:9090
    jsonData:
      timeInterval: 5s  # the scrape interval
