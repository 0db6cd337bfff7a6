"""What all config tables share: strict keys, names, paths, and error messages a technician can act on."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, model_validator

from nacellewatch.core.errors import InputError, choices


class Table(BaseModel):
    """A TOML table. An unknown key is an error with a suggestion."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and cls.model_config.get("extra") == "forbid":
            for key, value in data.items():
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}; {choices(str(key), cls.model_fields)}")
                if isinstance(value, bool) and cls.model_fields[key].annotation in _NUMBERS:
                    raise ValueError(f"{key} = {str(value).lower()}: should be a number")
        return data


_NUMBERS = (int, float, int | None, float | None)


def _printable(name: str) -> str:
    if not name.isprintable() or name != name.strip():
        raise ValueError("should have no control characters, and no space at either end")
    return name


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("should not hold a NUL character")
    return Path((info.context or {}).get("folder", ".")) / path


Name = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(_printable)]
ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
"""Relative to the config file."""

T = TypeVar("T", bound=BaseModel)


def validate(model: type[T], data: object, where: str, folder: Path = Path()) -> T:
    """`data` as a `model`, or an InputError with one line a mistake: key, value and what is allowed."""
    try:
        return model.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        problems = [_describe(problem) for problem in error.errors()[:10]]
        raise InputError("\n".join(f"{where}: {problem}" for problem in problems)) from None


def _describe(problem: Mapping[str, Any]) -> str:
    key = ".".join(str(part) for part in problem["loc"] if part != "[key]")
    if problem["type"] == "missing":
        return f"{key} is missing"
    rule = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if problem["type"] in ("model_type", "dict_type"):
        rule = "should be a table"
    # A table is too long to quote, and a password in a table or a URL must not reach a log.
    if isinstance(problem["input"], Mapping) or re.search(r"(?i)@|passw|://[^?]{0,300}\?", str(problem["input"])):
        return f"{key}: {rule}" if key else rule
    value = repr(problem["input"])
    return f"{key} = {value if len(value) <= 80 else value[:80] + '…'}: {rule}".removeprefix(" = ")
