"""An FBG interrogator's peak log, as Micron Optics' write it: the time, each fibre's count of peaks, then the peaks.

A grating that drops out, or a stray peak, moves all later cells of its row. So peaks go to gratings by wavelength.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nacellewatch.core.errors import InputError
from nacellewatch.dsp.gratings import Peaks, assign_peaks
from nacellewatch.recordings.base import Recording, Stream, Values, require_few_channels
from nacellewatch.recordings.tables.layout import Column, Layout, describe_columns
from nacellewatch.recordings.tables.rows import Batch, data_lines, parse_batches
from nacellewatch.recordings.tables.table import table_streams

_WAVELENGTH = re.compile(r"1[3-6]\d\d[.,]\d+")
_COUNT = re.compile(r"\d{1,3}")
_ADDED = re.compile(r"(?<=^1)[^\d](?=\d{3}[.,]\d)|(?<=\d)[.,]0$")
_ADDED_IN_LINE = re.compile(r"1[.,' \xa0\u202f]\d{3}[.,]\d|\d[.,]0\b")
_MOST_FIBRES = 16
_USUAL_FIBRES = 4
_ROWS_COMPARED = 40
_MOST_SURVEYED = 20_000
_LEAST_PRESENCE = 1 / 3
"""A peak that is in fewer of the scans, and not in the first ones, is a stray."""
_FIRST_SCANS = 5
_MARGIN_NM = 1.0
"""Of a window, beyond what the grating was seen to do: about 800 µε."""
_JUMP_NM = 3.0
"""A grating may lie this far outside its range, about 2,500 µε, in a scan that has all of its fibre's peaks."""


@dataclass(frozen=True)
class _RowForm:
    delimiter: str
    first_count: int
    first_peak: int

    def scan(self, line: str) -> tuple[list[str], list[int], list[float]] | None:
        """The cells before the peaks, the counts, and the peaks in nm; None unless the row has what it counts."""
        cells = _cells(line, self.delimiter)
        counted = cells[self.first_count : self.first_peak]
        if len(cells) < self.first_peak or not all(map(_COUNT.fullmatch, counted)):
            return None
        counts = list(map(int, counted))
        # Each peak's level may stand between or after them.
        peaks = [cell for cell in cells[self.first_peak :] if _is_wavelength(cell)]
        if len(peaks) != sum(counts):
            return None
        return cells[: self.first_peak], counts, [float(cell.replace(",", ".")) for cell in peaks]


def _is_wavelength(cell: str) -> bool:
    return bool(_WAVELENGTH.fullmatch(cell)) or (len(cell) == 4 and cell.isdecimal() and "1460" <= cell <= "1620")


def _cells(line: str, delimiter: str) -> list[str]:
    """Without the quotes, thousands marks and decimals of a count that a spreadsheet may add."""
    cells = line.split() if delimiter == " " else [cell.strip(' "') for cell in line.split(delimiter)]
    return [_ADDED.sub("", cell) for cell in cells] if _ADDED_IN_LINE.search(line) else cells


def _form(lines: Sequence[str]) -> _RowForm | None:
    filled = [line for line in lines if line.strip(" \t,;")]
    sample = filled[len(filled) // 2 :]
    sample = sample[:: max(len(sample) // _ROWS_COMPARED, 1)]
    forms = Counter(form for line in sample if (form := _form_of(line)))
    for form, _ in forms.most_common(3):
        scans = [scan for scan in map(form.scan, sample) if scan]
        # A status of 1 beside a speed of 1500.25 rpm is no such log.
        telling = form.first_peak - form.first_count >= _USUAL_FIBRES or any(len(peaks) > 1 for *_, peaks in scans)
        if telling and len(scans) >= 0.9 * len(sample):
            return form
    return None


def _form_of(line: str) -> _RowForm | None:
    if not re.search(r"1\D?[3-6]\d\d[.,]\d{3}", line):
        return None
    delimiter = next((mark for mark in "\t;" if mark in line), "," if line.count(",") > 1 and "." in line else " ")
    cells = _cells(line, delimiter)
    first_peak = next(
        (n for n in range(1, len(cells)) if _is_wavelength(cells[n]) and _COUNT.fullmatch(cells[n - 1])), 0
    )
    left, first = sum(map(_is_wavelength, cells[first_peak:])), first_peak
    while (
        first > max(first_peak - _MOST_FIBRES, 0)
        and _COUNT.fullmatch(cells[first - 1])
        and int(cells[first - 1]) <= left
    ):
        first -= 1
        left -= int(cells[first])
    if first == 0 and first_peak % _USUAL_FIBRES == 1 and cells[0] == "0":  # The time, at its start.
        first = 1
    return _RowForm(delimiter, first, first_peak) if first_peak and not left else None


def recognises(lines: Sequence[str]) -> bool:
    return _form(lines) is not None


def read(recording: Recording, lines: Sequence[str]) -> list[Stream]:
    form = _form(lines)
    assert form is not None
    skip = next(number for number, line in enumerate(lines) if form.scan(line))
    fibres = _survey(recording, form, skip)
    require_few_channels(count := sum(len(fibre.low_nm) for fibre in fibres))
    if not count:
        raise InputError("no grating is in its first rows, or in a third of all")
    above = [_cells(line, form.delimiter) for line in lines[:skip] if line.strip(" \t,;")]
    header = above[-1] if above and sum(map(bool, above[-1])) >= max(form.first_peak, 3) else []
    header = header[: form.first_peak + (count if len(header) >= form.first_peak + count else 0)]
    head = [line.split("\t") for line in _rectangular(recording, form, fibres, list(lines[skip:]))]
    columns = describe_columns(
        [*header, *[""] * (form.first_peak + count - len(header))], [], head, "\t", recording.options
    )
    gratings = [replace(column, unit="nm", kind="number", decimal=".") for column in columns[form.first_peak :]]
    counts = [Column(index, "", None, "text") for index in range(form.first_count, form.first_peak)]
    columns = (*columns[: form.first_count], *counts, *gratings)
    layout = Layout("\t", skip, columns, len(columns), titles=tuple(lines[:skip]))

    def rows(numbers: Sequence[Column], texts: Sequence[Column]) -> Iterator[Batch]:
        batches = ((first, _rectangular(recording, form, fibres, part)) for first, part in data_lines(recording, skip))
        return parse_batches(recording, layout, (batch for batch in batches if batch[1]), numbers, texts)

    return table_streams(recording, layout, rows)


@dataclass(frozen=True)
class _Fibre:
    """The range that each of a fibre's gratings was seen in, in rising order."""

    number: int
    low_nm: Values
    high_nm: Values

    def wavelengths_nm(self, peaks: Peaks) -> Values:
        """Shape (gratings, scans)."""
        # Where two ranges overlap, a lone peak may be either grating's, so it is in no window.
        between = (self.high_nm[:-1] + self.low_nm[1:]) / 2
        lows = np.maximum(self.low_nm - _MARGIN_NM, [0, *np.maximum(between, self.high_nm[:-1])])
        highs = np.minimum(self.high_nm + _MARGIN_NM, [*np.minimum(between, self.low_nm[1:]), np.inf])
        rows = assign_peaks(peaks, [(self.number, low, high) for low, high in zip(lows, highs, strict=True)])
        scans, in_order = _complete_scans(peaks, self.number, len(rows))
        jump_nm = np.diff(self.low_nm + self.high_nm).min(initial=4 * _JUMP_NM) / 4
        fits = np.all((in_order > self.low_nm - jump_nm) & (in_order < self.high_nm + jump_nm), axis=1)
        rows[:, scans[fits]] = in_order[fits].T
        return rows


def _complete_scans(peaks: Peaks, fibre: int, count: int) -> tuple[Values, Values]:
    """The scans with `count` peaks on a fibre, and those peaks in rising order, shape (scans, count)."""
    own = peaks.fibres == fibre
    complete = np.bincount(peaks.scans[own], minlength=peaks.scan_count) == count
    return np.flatnonzero(complete), np.sort(peaks.wavelengths_nm[own & complete[peaks.scans]].reshape(-1, count))


def _peaks(scans: Sequence[tuple[list[str], list[int], list[float]]], form: _RowForm) -> Peaks:
    width = form.first_peak - form.first_count
    places = np.repeat(np.arange(len(scans) * width), [count for _, counts, _ in scans for count in counts] or 0)
    return Peaks(len(scans), places // width, places % width, np.array([nm for *_, own in scans for nm in own]))


def _survey(recording: Recording, form: _RowForm, skip: int) -> list[_Fibre]:
    """Find the gratings, from rows throughout the file."""
    first: list[str] = []
    taken: list[str] = []
    stride = 1
    for number, lines in data_lines(recording, skip):
        first = first or lines[:_FIRST_SCANS]
        taken += lines[-number % stride :: stride]
        if len(taken) > _MOST_SURVEYED:
            taken, stride = taken[::2], 2 * stride
    at_start = [scan for scan in map(form.scan, first) if scan]
    scans = [*at_start, *filter(None, map(form.scan, taken))]
    peaks, fibres = _peaks(scans, form), []
    for number, counts in enumerate(np.array([counts for _, counts, _ in scans]).T):
        count = int(max(np.quantile(counts, 1 - _LEAST_PRESENCE, method="lower"), counts[: len(at_start)].min()))
        if not count or not len(seen_nm := _complete_scans(peaks, number, count)[1]):
            continue
        # A lost peak and a stray one in the same scan leave the count as it was, but not the spacing.
        usual_nm = np.quantile(seen_nm, 0.5, axis=0, method="lower")
        off_nm = seen_nm - usual_nm
        spacing_nm = np.diff(usual_nm).min(initial=np.inf)
        sound = (np.ptp(off_nm, axis=1) < spacing_nm * 0.75) & (np.abs(off_nm).max(axis=1) < _JUMP_NM + _MARGIN_NM)
        fibres.append(_Fibre(number, *np.quantile(np.vstack([usual_nm, seen_nm[sound]]), [0.002, 0.998], axis=0)))
    return fibres


def _rectangular(recording: Recording, form: _RowForm, fibres: list[_Fibre], lines: list[str]) -> list[str]:
    """The rows with tabs between their cells, and a column for each grating."""
    scans = []
    for line in lines:
        if (scan := form.scan(line)) is None and line.strip(" \t,;"):
            recording.note(f"rows that do not have the peaks they count were left out: {line[:60]!r}", "miscounted")
        scans += [scan] if scan else []
    peaks = _peaks(scans, form)
    rows = np.vstack([fibre.wavelengths_nm(peaks) for fibre in fibres])
    if np.isfinite(rows).sum() < len(peaks.wavelengths_nm):
        recording.note("stray peaks were left out; where two lie near one grating, its value counts as missing")
    return ["\t".join([*before, *map(repr, row)]) for (before, *_), row in zip(scans, rows.T.tolist(), strict=True)]
