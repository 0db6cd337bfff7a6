"""Drivers: one module a device family, loaded by name only when configured."""
