"""The `temperature` monitor: how much warmer a bearing runs than it should, and when that will be too much."""
