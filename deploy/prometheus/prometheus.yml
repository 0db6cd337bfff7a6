# Scrapes a console on the same machine. List each console of a larger fleet under `targets`.
rule_files:
  - nacellewatch.rules.yml

scrape_configs:
  - job_name: nacellewatch
    scrape_interval: 1m
    scrape_timeout: 30s
    static_configs:
      - targets: ["127.0.0.1:8470"]
    # For a console with --logins:
    # basic_auth: {username: prometheus, password_file: /etc/prometheus/nacellewatch.password}
