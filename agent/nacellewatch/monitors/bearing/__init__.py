"""The `bearing` monitor: captures of a turning bearing's vibration, judged one by one."""
