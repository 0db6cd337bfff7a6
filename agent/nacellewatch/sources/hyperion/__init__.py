"""The `hyperion` driver."""
