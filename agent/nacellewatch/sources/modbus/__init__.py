"""The `modbus` driver."""
