"""The calibration bundle: a folder with a manifest and each monitor's files. Data only; nothing in it is executed."""

from nacellewatch.bundle.part import Part, arrays_file, json_file
from nacellewatch.bundle.reading import bundle_exists, open_model, read_bundle
from nacellewatch.bundle.writing import check_target, write_bundle

__all__ = [
    "Part",
    "arrays_file",
    "bundle_exists",
    "check_target",
    "json_file",
    "open_model",
    "read_bundle",
    "write_bundle",
]
