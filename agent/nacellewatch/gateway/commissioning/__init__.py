"""What a technician does at the gateway: write a config, check it, and try each device and the broker."""
