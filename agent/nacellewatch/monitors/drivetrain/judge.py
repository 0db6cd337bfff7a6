"""Judges one capture of all sensors at a known speed: which parts are damaged, and the levels of the others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nacellewatch.core.verdicts import WORDS
from nacellewatch.dsp.combs import SLIP
from nacellewatch.dsp.envelope import OrderSpectra
from nacellewatch.monitors.drivetrain.averaging import GearLines, SynchronousAverage
from nacellewatch.monitors.drivetrain.bearing_combs import HARMONICS, LEAST_IMPACTS, SlippingComb
from nacellewatch.monitors.drivetrain.competition import Cause, Retest, compete, find_combs
from nacellewatch.monitors.drivetrain.envelope_lines import EnvelopeLines
from nacellewatch.monitors.drivetrain.envelopes import demodulate
from nacellewatch.monitors.drivetrain.kinematics import BearingDefect, Drivetrain
from nacellewatch.monitors.drivetrain.order_spectrum import OrderSpectrum
from nacellewatch.monitors.drivetrain.speed import Speed
from nacellewatch.monitors.drivetrain.teeth import HARMONICS as TOOTH_HARMONICS
from nacellewatch.monitors.drivetrain.teeth import LEAST_MESHINGS, remove_harmonics, tooth_comb
from nacellewatch.monitors.learning import Reading, Tolerance, catch_all

TOOTH = "tooth"
SAMPLES_AN_IMPACT = 8  # Four harmonics of the envelope, and Nyquist's factor of two.
_LEAST_TOP_ORDER = 16.0  # Times the fastest shaft: room for a part that is not in the config.
_KEPT_MESH_HARMONICS, _KEPT_SHAFT_HARMONICS = 4.5, 24
# The other gears' runout gives a tooth's lines sidebands, which pose as faint teeth of theirs: up to this share of its
# severity, and on the shaft of its mate, whose runout moves the mesh itself, up to the second.
_OF_WORST_TOOTH, _OF_MATE = 0.04, 0.1
_FAR_SIDEBANDS = np.array([-6, -5, -4, -3, 3, 4, 5, 6])


@dataclass(frozen=True)
class Suspicion:
    """One cause. From a severity of 1 it is a defect."""

    component: str | None
    """None if the parts that it may come from share no shaft, or if there are none."""
    fault: str
    severity: float
    order: float
    sensor: str
    text: str
    candidates: tuple[str, ...] = ()
    """The bearings or gears that it may come from."""
    envelope: OrderSpectra | None = field(default=None, compare=False, repr=False)
    """The one row of the sensor's envelope spectra in which it was found, if it was."""


@dataclass(frozen=True)
class Reach:
    """What a capture can show, at its length, rate and speed."""

    defects: tuple[BearingDefect, ...]
    gear_orders: tuple[float, ...]

    @classmethod
    def of(cls, train: Drivetrain, rpm: float, seconds: float, rate_hz: float) -> "Reach":
        turns, top = rpm / 60 * seconds, rate_hz / (rpm / 60)
        return cls(
            tuple(one for one in train.defects if LEAST_IMPACTS / turns <= one.order <= top / SAMPLES_AN_IMPACT),
            tuple(one for one in train.gears_by_order if LEAST_MESHINGS / turns <= one <= top / 3 / TOOTH_HARMONICS[0]),
        )

    def parts(self, train: Drivetrain) -> set[str]:
        """The gears within reach, and the bearings all of whose races and rolling elements are."""
        lacking = {one.bearing for one in train.defects if one not in self.defects and one.element != "cage"}
        gears = {gear.name for gear in train.gears if gear.order in self.gear_orders}
        return gears | {one.bearing for one in self.defects} - lacking


@dataclass(frozen=True, eq=False)
class Judgement:
    """All that one capture showed. The report draws from it."""

    train: Drivetrain
    speed: Speed
    reach: Reach
    suspicions: tuple[Suspicion, ...]
    """Worst first."""
    spectra: Mapping[str, OrderSpectrum] = field(repr=False)
    """Each working sensor's, as far as the meshes' levels and the report need it."""
    envelopes: Mapping[str, OrderSpectra] = field(repr=False)
    """Of the first sensor and of those with a damaged tooth: the one row with the tallest line."""
    averages: Mapping[float, Mapping[str, SynchronousAverage]] = field(repr=False)
    """By the gears' order and the sensor. Empty unless the shaft's angle is known exactly."""
    catch_all: Mapping[str, Mapping[str, Reading]] = field(repr=False)
    """By sensor. Empty if nothing is learned."""


def top_order(train: Drivetrain, reach: Reach) -> float:
    """The highest order of the envelope that is read."""
    combs = ((len(HARMONICS) * (1 + SLIP) + 0.25) * defect.order for defect in reach.defects)
    return max([_LEAST_TOP_ORDER * max(train.shafts.values()), *combs])


class Judge:
    """Gears take their lines first, since they keep exact time. The bearings compete for what is left.

    It takes one sensor after another, and keeps of each only what is needed afterwards.
    """

    def __init__(self, train: Drivetrain, speed: Speed, reach: Reach, tolerance: Tolerance | None) -> None:
        """`reach` has the parts to look for. `tolerance` is the catch-all's, if anything is learned."""
        self._train, self._speed, self._reach, self._tolerance = train, speed, reach, tolerance
        self._spectra: dict[str, OrderSpectrum] = {}
        self._catch_all: dict[str, dict[str, Reading]] = {}
        self._gear_lines: list[GearLines] = []
        self._averages: dict[float, dict[str, SynchronousAverage]] = {}
        # Fastest first, since a gear's lines are removed once it is judged, and a slower one's may include them all.
        self._signs: dict[float, list[_ToothSign]] = {order: [] for order in sorted(reach.gear_orders, reverse=True)}
        self._combs: list[SlippingComb] = []
        self._drawn: dict[str, OrderSpectra] = {}

    def add(self, sensor: str, spectrum: OrderSpectrum) -> None:
        """Take the averages and the levels from a sensor's spectrum. `search` follows."""
        train, error = self._train, self._speed.error
        self._spectra[sensor] = spectrum
        if not (error or self._gear_lines):
            self._gear_lines = [GearLines(train, order, spectrum) for order in self._reach.gear_orders]
        for at in self._gear_lines:
            self._averages.setdefault(at.order, {})[sensor] = SynchronousAverage(spectrum, at)
        if self._tolerance:
            self._catch_all[sensor] = catch_all(spectrum.spectrum, self._tolerance, spectrum.rms)

    def search(self, sensor: str, lines: EnvelopeLines, retest: Retest | None = None) -> None:
        """Search its envelope order spectra, which reach `top_order`. `retest` is as for `find_combs`."""
        train, error = self._train, self._speed.error
        signs = [sign for order in self._signs for sign in self._tooth_signs(sensor, lines, order)]
        for mesh in train.meshes:  # A sound mesh modulates the noise too. A bearing at twice its order stands out.
            odd = np.rint(mesh.order * np.array([1, 3, 5]) / lines.step).astype(np.intp)
            most = None if error else 8 * lines.power.take(odd, axis=1, mode="clip").max(axis=1)
            remove_harmonics(lines, mesh.order, min(error, 0.004), most)
        self._combs += find_combs(lines, sensor, self._reach.defects, error, retest)
        if not self._drawn or any(sign.severity >= 1 for sign in signs):
            self._drawn[sensor] = lines.row(int(lines.spectra.depth[:, 3:].max(axis=1, initial=0).argmax())).spectra
        kept = (_KEPT_MESH_HARMONICS * mesh.order for mesh in train.meshes)
        self._spectra[sensor].shorten(max([_KEPT_SHAFT_HARMONICS * max(train.shafts.values()), *kept]))

    def judgement(self) -> Judgement:
        """Of all that was searched."""
        train, suspicions = self._train, []
        causes = compete(self._combs, self._spectra, self._reach.defects, self._speed)
        for order, own in self._signs.items():
            least = self._least_tooth(order)
            own = [one for one in own if one.severity >= least]
            if own := [one for one in own if not any(_is_load_zone(one, order, cause) for cause in causes)]:
                worst = max(own, key=lambda sign: sign.severity)
                suspicions.append(_tooth(train, order, worst, self._averages.get(order, {})))
        teeth = [one.order for one in suspicions if one.severity >= 1]
        suspicions += [_bearing(one) for one in causes if not any(_is_in_tooth_comb(one, order) for order in teeth)]
        suspicions.sort(key=lambda suspicion: -suspicion.severity)
        return Judgement(
            train,
            self._speed,
            self._reach,
            tuple(suspicions),
            self._spectra,
            self._drawn,
            self._averages,
            self._catch_all,
        )

    def _least_tooth(self, order: float) -> float:
        """The severity up to which a sign at `order` may be an echo of another gear's."""
        stages = {order: {gear.stage for gear in gears} for order, gears in self._train.gears_by_order.items()}
        return max(
            (
                sign.severity * (_OF_MATE if stages[order] & stages[other] else _OF_WORST_TOOTH)
                for other, signs in self._signs.items()
                for sign in signs
            ),
            default=0.0,
        )

    def _tooth_signs(self, sensor: str, lines: EnvelopeLines, order: float) -> list["_ToothSign"]:
        comb = tooth_comb(lines, self._train, order, self._speed.error)
        signs = [_ToothSign(comb.severity, sensor, lines.row(comb.row), comb.line)] if comb.severity else []
        if order in self._averages:
            signs.append(_ToothSign(self._averages[order][sensor].severity(), sensor))
            if signs[-1].severity >= 1:
                remove_harmonics(lines, order, self._speed.error)
        signs = [sign for sign in signs if sign.severity]
        self._signs[order] += signs
        return signs


def own_envelopes(spectrum: OrderSpectrum, train: Drivetrain, reach: Reach) -> EnvelopeLines:
    """The envelope order spectra of the method `auto`."""
    slowest = min([*reach.gear_orders, *(defect.order for defect in reach.defects)], default=1.0)
    return demodulate(spectrum, train, top_order(train, reach), 1 / (slowest * spectrum.shaft_hz))


class _ToothSign(NamedTuple):
    severity: float
    sensor: str
    lines: EnvelopeLines | None = None
    """Its one row of the envelope spectra; None for the synchronous average of the waveform."""
    line: float = 0.0


def _is_load_zone(sign: _ToothSign, order: float, cause: Cause) -> bool:
    """The lines are those of a bearing's defect that strikes only in the load zone: its comb has as many sidebands."""
    if not (sign.lines and sign.line) or not any(order in defect.sidebands for defect in cause.defects):
        return False
    depths = sign.lines.measure(np.abs(cause.comb.order + order * _FAR_SIDEBANDS), cause.comb.width)[1]
    return bool(np.median(depths) > sign.line / 2)


def _is_in_tooth_comb(cause: Cause, order: float) -> bool:
    """Its lines recur one order of a damaged gear away, as the sidebands that are left of that gear's comb do."""
    comb = cause.comb
    if abs(comb.order / (order * max(round(comb.order / order), 1)) - 1) > 2 * comb.width:
        return False
    beside = comb.lines.measure(comb.order * HARMONICS + order * np.array([[-1], [1]]), comb.width)[1][0]
    return bool(np.median(beside / (comb.depths + 1e-9)) > 0.7)


def _tooth(train: Drivetrain, order: float, sign: _ToothSign, averages: Mapping[str, SynchronousAverage]) -> Suspicion:
    disturbed = {gear for average in averages.values() if (gear := average.disturbed_gear())}
    gears = tuple(disturbed) if len(disturbed) == 1 else train.gears_by_order[order]
    names, shafts = tuple(gear.name for gear in gears), {gear.shaft for gear in gears}
    seen = "the synchronous average" if sign.lines is None else "the envelope"
    text = f"damaged tooth on {' or '.join(names)}: a pulse at order {order:.4g} in {seen} of {sign.sensor}"
    component = names[0] if len(names) == 1 else shafts.pop() if len(shafts) == 1 else None
    return Suspicion(
        component, TOOTH, sign.severity, order, sign.sensor, text, names, sign.lines.spectra if sign.lines else None
    )


def _bearing(cause: Cause) -> Suspicion:
    comb, defects, sensor = cause.comb, cause.defects, cause.comb.sensor
    bearings, elements, shafts = (
        tuple(dict.fromkeys(getattr(defect, key) for defect in defects)) for key in ("bearing", "element", "shaft")
    )
    component = bearings[0] if len(bearings) == 1 else shafts[0] if len(shafts) == 1 else None
    fault = elements[0] if len(elements) == 1 and component else "unlocated"
    where = f"order {comb.order:.4g} on {sensor}"
    if not defects:
        text = f"repeated impacts at {where}, which belongs to no known part"
    elif len(defects) == 1:
        text = f"{_listed(defects)}: harmonics of {where}"
        text += f"; less likely {_listed(cause.others[:1])}" * bool(cause.others)
    else:
        text = f"{_listed(defects[:3])}, which cannot be told apart: harmonics of {where}"
    return Suspicion(component, fault, comb.severity, comb.order, sensor, text, bearings, comb.lines.spectra)


def _listed(defects: Sequence[BearingDefect]) -> str:
    return " or ".join(f"{WORDS[defect.element]} of {defect.bearing}" for defect in defects)
