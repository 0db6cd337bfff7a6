"""`sbal`: take out what a sparse model can predict, then search the bands as `auto` does."""

from typing import TYPE_CHECKING, Self

from pydantic import Field, model_validator

from nacellewatch.config.base import Table
from nacellewatch.core.errors import InputError
from nacellewatch.dsp.types import Signal
from nacellewatch.methods.base import CannotJudge, Method
from nacellewatch.methods.sbal.solver import MAX_TERMS, Model, Settings, sbal

if TYPE_CHECKING:
    from nacellewatch.bundle import Part

MIN_WINDOW, MAX_WINDOW = 64, 65_536
_MAX_DICTIONARY_VALUES = 1 << 23


class SbalOptions(Table):
    window: int | None = Field(None, ge=MIN_WINDOW, le=MAX_WINDOW)
    """Default: the calibration's, else 1039."""
    delay: int = Field(Settings.delay, ge=1, le=200)
    order: int = Field(Settings.order, ge=1, le=4)
    gap_s: float = Field(0, ge=0, le=1)
    """A gap keeps more of each impact's ringing, but a tone that drifts cannot be predicted across it."""
    cross_terms: bool = False
    max_iterations: int = Field(Settings.max_iterations, ge=1, le=1000)
    tolerance: float = Field(Settings.tolerance, gt=0, le=1)

    @model_validator(mode="after")
    def _affordable(self) -> Self:
        count = self.settings(1.0).term_count
        if count > MAX_TERMS:
            raise ValueError(f"the model has {count:,} terms, and at most {MAX_TERMS} fit: lower delay or order")
        if self.window and not 2 * self.delay <= self.window <= _MAX_DICTIONARY_VALUES // count:
            longest = _MAX_DICTIONARY_VALUES // count
            raise ValueError(f"window = {self.window}: should be {2 * self.delay} to {longest} for this model")
        return self

    def settings(self, rate_hz: float, tuned_window: int | None = None) -> Settings:
        """The solver's settings, with every length in samples.

        Args:
            rate_hz: Sample rate.
            tuned_window: The calibration's window in samples, used unless the options give one.
        """
        return Settings(
            self.window or tuned_window or Settings.window,
            self.delay,
            self.order,
            round(self.gap_s * rate_hz),
            self.cross_terms,
            self.max_iterations,
            self.tolerance,
        )


class Sbal(Method):
    Config = SbalOptions

    def __init__(self, config: SbalOptions, part: "Part | None" = None) -> None:
        super().__init__(config, part)
        self._warm: Model | None = None
        self._tuned_window = None
        if part is not None and part.has("sbal.json"):
            stored = part.json("sbal.json")
            window = stored.get("window") if isinstance(stored, dict) else None
            if not isinstance(window, int) or not 1 <= window <= MAX_WINDOW:
                raise InputError(f"sbal.json should hold a window of up to {MAX_WINDOW} samples; calibrate again")
            self._tuned_window = max(window, MIN_WINDOW, 2 * config.delay)

    def filter(self, samples: Signal, rate_hz: float) -> Signal:
        """The prediction residual, in the waveform's shape and unit. The last model starts the next call.

        Args:
            samples: A waveform in any unit, shape (samples,).
            rate_hz: Sample rate.
        """
        settings = self.config.settings(rate_hz, self._tuned_window)
        if len(samples) < settings.min_samples:
            raise CannotJudge(f"too short for SBAL: {len(samples)} samples, and {settings.min_samples} are needed")
        residual, self._warm = sbal(samples, settings, self._warm)
        return residual
