"""The `opcua` driver."""
