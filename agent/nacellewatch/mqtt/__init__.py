"""The connection to the broker, and the signed commands that travel over it."""
