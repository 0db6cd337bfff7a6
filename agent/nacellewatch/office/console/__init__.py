"""The fleet console: one process that keeps what a fleet says in SQLite, and serves it to browsers and Prometheus.

Its modules need the extra `console`.
"""
