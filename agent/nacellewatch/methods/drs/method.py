"""`drs`: take the tones out with one linear filter, then search the bands as `auto` does."""

from pydantic import Field

from nacellewatch.config.base import Table
from nacellewatch.dsp.types import Signal
from nacellewatch.methods.base import CannotJudge, Method
from nacellewatch.methods.drs.separation import drs, min_samples


class DrsOptions(Table):
    length: int | None = Field(None, ge=8, le=65_536)
    """Samples in a segment. Default: 1024, or fewer for a short capture."""
    gap_s: float = Field(0.008, ge=0, le=1)
    """About as long as an impact rings. A filter that saw the start of an impact would predict the rest away."""


class Drs(Method):
    Config = DrsOptions

    def filter(self, samples: Signal, rate_hz: float) -> Signal:
        """The random part of the waveform, in its shape and unit.

        Args:
            samples: A waveform in any unit, shape (samples,).
            rate_hz: Sample rate.
        """
        # With fewer segments the filter's own error would add more noise than it removes.
        length = self.config.length or min(max(len(samples) // 32, 8), 1024)
        gap = round(self.config.gap_s * rate_hz)
        if len(samples) < (needed := min_samples(length, gap)):
            raise CannotJudge(f"too short for DRS: {len(samples)} samples, and {needed} are needed")
        return drs(samples, length, gap)
