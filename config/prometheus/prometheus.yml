# A whole configuration for a Prometheus that watches bessd. If you already run one, add the rule
# file and the job to its own.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - bessd-alerts.yml

scrape_configs:
  - job_name: bessd  # the alert BessdDown looks for this name
    # For sites with http.tls. Each target must then be a name or an address in its certificate.
    # scheme: https
    # tls_config: {ca_file: /etc/prometheus/bessd-ca.pem}
    static_configs:
      - targets: ["127.0.0.1:9108"]  # http.listen of each site, and of both nodes of a pair

# Without an Alertmanager, alerts show only on Prometheus's own page.
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["127.0.0.1:9093"]
