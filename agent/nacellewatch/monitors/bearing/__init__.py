"""The `bearing` monitor: captures of a turning bearing's vibration, judged by fixed limits and against its own past."""
