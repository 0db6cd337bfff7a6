"""A program that writes a workbook's sheets as text tables: WORKBOOK FOLDER MEMORY_BYTES DECIMAL_MARK.

The files are `0`, `1`, ... For each it prints, as JSON, the sheet's name, whether it is visible, and whether it has
several columns. Calamine holds a sheet whole, and ends its process when memory runs out. So this runs apart, under a
limit, and imports nothing of the package.
"""

import csv
import json
import resource
import sys
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

_LONGEST_TEXT = 10_000


def _duration(value: timedelta) -> str:
    return f"{value.days} days {(datetime.min + value % timedelta(days=1)).time()}"


def main(workbook: str, folder: str, memory_bytes: str, decimal: str) -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    allowed = [limit for limit in resource.getrlimit(resource.RLIMIT_AS) if limit != resource.RLIM_INFINITY]
    resource.setrlimit(resource.RLIMIT_AS, (min([int(memory_bytes), *allowed]),) * 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    spellings: dict[type, Callable[[Any], str]] = {
        float: lambda value: repr(value).removesuffix(".0").replace(".", decimal),
        str: lambda value: " ".join(value[:_LONGEST_TEXT].splitlines()),
        datetime: datetime.isoformat,
        date: date.isoformat,
        time: time.isoformat,
        timedelta: _duration,
    }
    with Path(workbook).open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    exported = []
    for number, sheet in enumerate(sheets):
        cells = book.get_sheet_by_name(sheet.name)
        rows = (
            [spellings.get(type(cell), str)(cell) for cell in row]
            for row in (cells.iter_rows() if cells.height else ())
        )
        with Path(folder, str(number)).open("w", encoding="utf-8", newline="") as text:
            if cells.width == 1:  # Such as a CSV file's lines, which the spreadsheet did not split.
                text.writelines(f"{''.join(row)}\n" for row in rows)
            else:
                csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
        exported.append([sheet.name, sheet.visible == SheetVisibleEnum.Visible, cells.width > 1])
        del cells, rows
    print(json.dumps(exported))


if __name__ == "__main__":
    main(*sys.argv[1:])
