"""The `pitch` monitor: a bearing that swings, judged on its latest strokes."""

from nacellewatch.monitors.pitch.monitor import PitchMonitor

__all__ = ["PitchMonitor"]
