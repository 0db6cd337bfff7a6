"""A monitor from outside the source tree: an oil level, and the foam on it."""

from nacellewatch.config.monitor import MonitorConfig
from nacellewatch.core.findings import Finding
from nacellewatch.monitors.advice import Advice, FaultAdvice
from nacellewatch.monitors.base import Monitor


class OilConfig(MonitorConfig):
    signal: str
    lowest: float = 5

    @property
    def all_signals(self):
        return (self.signal,)

    @property
    def alarm_keys(self):
        return ("foam",)


class OilMonitor(Monitor):
    Config = OilConfig
    advice = Advice(
        {"low": FaultAdvice("low oil", "Top up the tank."), "foam": FaultAdvice("foaming oil", "Look for an air leak.")}
    )

    def feed(self, block):
        level = block[self.config.signal]
        low, foams = level.mean() < self.config.lowest, level.std() > 0.5
        return [
            self._finding(block, "low" if low else None, None, {"level": float(level.mean())}),
            self._finding(block, "foam" if foams else None, "foam", {}),
        ]

    def _finding(self, block, fault, key, indicators):
        level = "warning" if fault else "ok"
        return Finding(self.name, block.last_s, level, "the oil was read", fault, key, indicators=indicators)
