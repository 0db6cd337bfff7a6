"""The `serial` driver."""
