"""The evidence on a drivetrain: its parts' states, order spectra, the speed, and the average by tooth."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from nacellewatch.core.findings import Finding
from nacellewatch.monitors.drivetrain.judge import TOOTH, Judgement, Suspicion
from nacellewatch.monitors.drivetrain.kinematics import Drivetrain
from nacellewatch.monitors.drivetrain.levels import loudest_sensor
from nacellewatch.replay.history import MonitorHistory
from nacellewatch.report.drawing import BLUE, FAINT, INK, LEVEL_COLOURS, MUTED, RED, WIDE, figure, image, label, trace
from nacellewatch.report.panels import Exhibits, KindPanels
from nacellewatch.report.parts import PageTable, Panel, when
from nacellewatch.report.spectra import hz_axis

_SOURCES = {"meshes": "from the meshes", "tacho": "from the tacho", "given": "as given; the meshes did not confirm it"}
_MESH_HARMONICS = 3
_MOST_AVERAGES = 2


def _of_history(past: MonitorHistory, shown: Finding | None) -> Exhibits:
    if shown is None or not isinstance(judgement := shown.evidence, Judgement):
        return []
    states = dict.fromkeys(past.severities, "ok") | {key: str(one.level) for key, one in past.standing.items()}
    own = [one for one in judgement.suspicions if one.severity >= 1]
    first = next((one for one in own if one.component == shown.key), next(iter(own), None))
    return [
        _layout(judgement.train, states),
        _order_spectrum(judgement, first, when(shown.time_s)),
        _envelope_spectrum(judgement, first),
        _averages(judgement, first),
        _speed(judgement),
        _parts(judgement.train, states, past),
    ]


def _layout(train: Drivetrain, states: Mapping[str | None, str]) -> Panel:
    """Shafts and stages take turns from left to right. Gears hang above their stage, bearings below their shaft."""
    columns = [train.rotor]
    for mesh in train.meshes:
        columns += [mesh.stage, [gear.shaft for gear in train.gears if gear.stage == mesh.stage][-1]]
    at = {shaft: 2 * index for index, shaft in enumerate(columns[::2])}
    at |= {f"{mesh.stage}.planet": 2 * index + 1 for index, mesh in enumerate(train.meshes)}
    above = [[gear.name for gear in train.gears if gear.stage == mesh.stage] for mesh in train.meshes]
    below = [[name for name, shaft in train.bearings.items() if at[shaft] == x] for x in range(len(columns))]
    top, bottom = max(map(len, above), default=0), max(map(len, below))

    with figure(WIDE, 0.5 + 0.34 * (top + bottom + 1)) as drawn:
        axes = drawn.subplots()

        def box(x: float, y: float, name: str, shape: str) -> None:
            state = states.get(name)
            colour = LEVEL_COLOURS.get(state or "", FAINT)
            raised = state in ("warning", "alarm")
            style = {"boxstyle": f"{shape},pad=0.35", "facecolor": colour if raised else "white", "edgecolor": colour}
            text = label(name) + f": {state}" * raised
            ink = "white" if raised else INK if state else MUTED
            axes.text(x, y, text, ha="center", va="center", color=ink, bbox=style, weight="bold" if y == 0 else None)

        axes.plot([0, len(columns) - 1], [0, 0], color=MUTED, linewidth=4, zorder=0)
        for x, name in enumerate(columns):
            gears = above[x // 2] if x % 2 else []
            axes.plot([x, x], [-len(below[x]), len(gears)], color=FAINT, zorder=0)
            box(x, 0, name, "square")
            for y, part in enumerate(gears, 1):
                box(x, y, part, "square")
            for y, part in enumerate(below[x], 1):
                box(x, -y, part, "round")
        axes.set(xlim=(-0.6, len(columns) - 0.4), ylim=(-bottom - 0.6, top + 0.6))
        axes.set_axis_off()
        caption = "From the rotor on: shafts and stages, with gears above and bearings below. "
        caption += "Green was judged and has no alarm; grey was not judged."
        return Panel("drivetrain", "Drivetrain", caption, image(drawn))


def _order_spectrum(judgement: Judgement, first: Suspicion | None, taken: str) -> Panel:
    train = judgement.train
    sensor = first.sensor if first else next(iter(judgement.spectra))
    spectrum = judgement.spectra[sensor]
    wanted = max([20, *((_MESH_HARMONICS + 0.3) * mesh.order for mesh in train.meshes)])
    lines = np.abs(spectrum.lines(spectrum.step * np.arange(int(min(wanted, spectrum.top_order) / spectrum.step))))
    lines *= spectrum.rms / np.sqrt(8)
    with figure(WIDE, 2.9) as drawn:
        axes = drawn.subplots()
        floor = max(float(np.median(lines)), 1e-6 * float(lines.max()))
        trace(axes, np.maximum(lines, floor), 0, spectrum.step, MUTED)
        axes.set(yscale="log", ylim=(floor, 30 * lines.max()), xlabel="Order", ylabel="RMS")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        for row, mesh in enumerate(train.meshes):
            harmonics = range(1, _MESH_HARMONICS + 1 if mesh.order > wanted / 8 else 2)
            for k in harmonics:
                _mark(axes, k * mesh.order, f"{k} x " * (k > 1) + label(mesh.stage), row % 3, BLUE)
        hz_axis(axes, judgement.speed.mean_rpm)
        caption = f"Of {sensor} at {taken}, order-tracked, with the meshes marked."
        return Panel("orders", "Order spectrum", caption, image(drawn))


def _envelope_spectrum(judgement: Judgement, first: Suspicion | None) -> Panel:
    sensor = first.sensor if first else next(iter(judgement.envelopes))
    spectra, defects = (first and first.envelope) or judgement.envelopes[sensor], judgement.reach.defects
    harmonics = 12 if first and first.fault == TOOTH else 4
    wanted = (harmonics + 0.5) * first.order if first else 1.3 * max([10, *(defect.order for defect in defects)])
    depth, band = spectra.depth[0, : int(wanted / spectra.step) + 2], spectra.bands[0]
    with figure(WIDE, 2.6) as drawn:
        axes = drawn.subplots()
        trace(axes, depth, 0, spectra.step, INK)
        axes.set(ylim=(0, max(1.5 * float(depth.max()), 0.4)), xlabel="Order", ylabel="Modulation depth")
        races = (one for one in defects if one.element in ("inner", "outer") and one.order > wanted / 12)
        for index, defect in enumerate(sorted(races, key=lambda one: one.order)[-12:]):
            _mark(axes, defect.order, label(f"{defect.bearing} {defect.element}"), index % 4, MUTED)
        caption = f"Of {sensor}, from {band.low_hz:,.0f} to {band.high_hz:,.0f} Hz."
        if first:
            orders = first.order * np.arange(1, harmonics + 1)
            axes.vlines(orders, 0, 1, transform=axes.get_xaxis_transform(), colors=RED, linewidth=5, alpha=0.25)
            caption += f" Red marks the harmonics of order {first.order:.4g}."
        return Panel("spectrum", "Envelope order spectrum", caption, image(drawn))


def _mark(axes: Axes, order: float, text: str, row: int, colour: str) -> None:
    if order < axes.get_xlim()[1]:
        height, place = 0.97 - 0.075 * row, axes.get_xaxis_transform()
        axes.plot([order, order], [0, height], ":", color=colour, transform=place, linewidth=0.8, zorder=0)
        axes.text(order, height, f" {text}", color=colour, transform=place, va="center", size=8, clip_on=True)


def _averages(judgement: Judgement, first: Suspicion | None) -> Panel | None:
    """Of the accused gears, or else of the fastest."""
    train = judgement.train
    gears = [gear for gear in train.gears if gear.order in judgement.averages]
    accused = [gear for gear in gears if first and gear.name in first.candidates]
    if not (gears := accused[:_MOST_AVERAGES] or sorted(gears, key=lambda gear: gear.order)[-1:]):
        return None
    with figure(WIDE, 0.3 + 1.9 * len(gears)) as drawn:
        for axes, gear in zip(drawn.subplots(len(gears), squeeze=False)[:, 0], gears, strict=True):
            mesh = train.mesh_of(gear)
            sensor = first.sensor if first and accused else loudest_sensor(judgement, mesh)
            average, teeth = judgement.averages[gear.order][sensor], mesh.order / gear.order
            for difference, colour in ((False, FAINT), (True, RED if accused else BLUE)):
                values = average.waveform(gear, difference)
                trace(axes, values, 0, teeth / len(values), colour)
            axes.set(title=label(f"{gear.name} on {sensor}"), xlabel="Tooth, from an arbitrary start")
        caption = "One period of the gear, averaged over the capture. Grey is all of it; the coloured line lacks "
        caption += "the meshes and their first sidebands, so a damaged tooth stands out."
        return Panel("average", "Synchronous average by tooth", caption, image(drawn))


def _speed(judgement: Judgement) -> Panel:
    speed, seconds = judgement.speed, 1 / next(iter(judgement.spectra.values())).spectrum.bin_hz
    with figure(WIDE, 1.6) as drawn:
        axes = drawn.subplots()
        axes.plot(np.linspace(0, seconds, len(speed.rpm)), speed.rpm, color=BLUE)
        axes.set(xlim=(0, seconds), xlabel="Seconds into the capture", ylabel="rpm")
        trust = f", with a trust of {speed.trust:.2f}" * (speed.source == "meshes")
        return Panel("speed", "Speed track", f"The speed shaft's, {_SOURCES[speed.source]}{trust}.", image(drawn))


def _parts(train: Drivetrain, states: Mapping[str | None, str], past: MonitorHistory) -> PageTable:
    def latest(name: str) -> str:
        trend = past.trends.get(name)
        return f"{trend.points[-1].total / trend.points[-1].count:.2f}" if trend else ""

    rows = tuple(
        (name, states.get(name, "not judged"), *(latest(f"{name}.{one}") for one in ("severity", "fm4", "na4", "ser")))
        for name in train.components
    )
    note = "The latest values. A defect is named from severity 1. FM4 and NA4 are near 3 for a sound gear."
    return PageTable("Parts", ("Part", "Level", "Severity", "FM4", "NA4", "Sideband energy ratio"), rows, note)


PANELS = KindPanels({"severity": "Severity of the worst defect", "rpm": "Speed, rpm"}, of_history=_of_history)
