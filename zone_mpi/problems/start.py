"""The start and the bounds: typed, passed from Python, or read from a file."""

import io
import json
import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..oracles.bounds import Bounds
from ..text import clipped, is_file, read_bytes, read_text, to_number


def read_start(source: Any, dim: int | None, notes: list[str]) -> Array:
    """`dim`, if the user gave it, settles whether 1,5 is one number or two."""
    if not isinstance(source, str | os.PathLike):
        return _vector(source, "x0")
    text = str(source)
    if not is_file(text):
        if re.search(r"/|\.[a-z]{3,4}$", text, re.I):
            raise InputError(f"--x0: there is no file {clipped(text, 200)}")
        return _vector(_parse_numbers(text, "--x0", dim, None), "--x0")
    path = Path(text).expanduser()
    path = path / "result.json" if path.is_dir() else path
    if (data := read_bytes(path)).startswith(b"\x93NUMPY"):
        return _vector(_parse_npy(data, path), str(path))
    text = read_text(path).strip()
    if text.startswith("{"):
        return _vector(_answer_in(text, path), str(path))
    return _vector(_parse_numbers(text, str(path), dim, notes), str(path))


def _vector(values: Any, source: str) -> Array:
    try:
        if np.asarray(values).dtype.kind not in "fiubO":
            raise TypeError
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{source} must be a list of real numbers") from None
    if array.size == 0:
        raise InputError(f"{source} holds no numbers")
    if array.size not in (array.shape or (1,)):
        raise InputError(f"{source} must be one row or one column, not a table of shape {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{source} holds NaN or infinity")
    return array.ravel()


def _parse_npy(data: bytes, path: Path) -> Any:
    try:
        return np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # a damaged header raises many kinds
        raise InputError(f"{path} is not a readable .npy file: {clipped(str(error), 200)}") from None


def _answer_in(text: str, path: Path) -> Any:
    try:
        answer = json.loads(text).get("x")
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    if answer is None:
        raise InputError(f'{path} has no answer "x" to start from')
    return answer


def _parse_numbers(text: str, source: str, dim: int | None, notes: list[str] | None) -> list[float]:
    """A row or a column. A file, which brings `notes`, may have headings above or names beside it."""
    if text.startswith(("[", "(")):
        text = re.sub(r"[][()]", " ", text).replace("\n", " ").strip()
    lines = [(n, line.partition("#")[0].strip()) for n, line in enumerate(text.split("\n"), 1)]
    lines = [(n, line) for n, line in lines if line.strip(',;\t "') and not line.startswith(("%", "sep="))]
    rows: list[list[float]] = []
    for number, line in lines:
        where = source if notes is None else f"{source}, line {number}"
        fields = _fields(line, where, alone=len(lines) == 1 or not rows and number == lines[-1][0], dim=dim)
        values = [to_number(field) for field in fields]
        if notes is not None and not rows and _is_heading(fields) and number != lines[-1][0]:
            notes.append(f"{where} skipped as a heading")
            continue
        if notes is not None and len(fields) == 2 and _is_word(fields[0]) and values[1] is not None:
            if not re.search(r"[,;\t=:]", line) and len(lines[-1][1].split()) == 1:
                raise InputError(f"{where}: {clipped(line)!r} may be a title or a value; put # before a title")
            fields, values = fields[1:], values[1:]
        for field, value in zip(fields, values, strict=True):
            if value is None:
                raise InputError(f"{where}: {clipped(field)!r} is not a number")
        rows.append([value for value in values if value is not None])
    if len(rows) > 1 and any(len(row) > 1 for row in rows):
        hint = " (if its commas are decimal commas, use points)" if "," in text else ""
        raise InputError(f"{source} must be one row or one column of numbers, not a table{hint}")
    return [value for row in rows for value in row]


def _is_word(field: str) -> bool:
    return to_number(field) is None and bool(re.match(r"[^\W\d]", field))


def _is_heading(fields: list[str]) -> bool:
    return _is_word(fields[0]) and sum(map(_is_word, fields)) >= min(2, len(fields))


def _fields(line: str, where: str, alone: bool, dim: int | None) -> list[str]:
    line = line.strip(",;\t ")
    cells = [cell.strip(" '\"") for cell in re.split(r"[;\t]", line)]
    quoted_comma = re.search(r'(?:^|,)"([+-]?[\d.]+,\d+)"', line)
    has_comma = re.search(r"[+-]?[\d.]*\d,\d[\d.]*", line)
    other_separator = len(cells) > 1 or re.search(r"\d +[+-]?\d", line)
    lone_pair = alone and dim is None and re.fullmatch(r"[+-]?\d+,0\d+", line)
    if quoted_comma or lone_pair or (has_comma and other_separator and not _is_word(cells[0])):
        value = quoted_comma[1] if quoted_comma else has_comma[0] if has_comma else line
        raise InputError(f"{where}: the comma in {value!r} may be a decimal comma; write numbers with points")
    if len(cells) == 1:
        cells = line.split(",") if "," in line else re.sub(r"[=:]", " ", line).split() or [line]
    return [cell.strip().strip("'\"") for cell in cells]


def read_bounds(source: Any, dim: int) -> Bounds:
    """From "LO:HI,LO:HI", (lo, hi) pairs or SciPy's Bounds. One pair serves all variables."""
    try:
        if isinstance(source, str):
            pairs = [part.split(":") for part in re.split("[,;]", source.strip(" ,;"))]
        elif hasattr(source, "lb"):
            pairs = np.transpose(np.broadcast_arrays(source.lb, source.ub)).reshape(-1, 2).tolist()
        else:
            pairs = list(source) if np.ndim(source[0]) else [source]
        table = np.array([(_side(low, -math.inf), _side(high, math.inf)) for low, high in pairs])
    except (TypeError, ValueError, IndexError, KeyError):
        raise InputError(
            f"--bounds takes LO:HI, or one LO:HI for each variable with commas between them and decimal "
            f"points in them, not {clipped(str(source))!r}"
        ) from None
    if len(table) not in (1, dim):
        raise InputError(f"--bounds has {len(table)} ranges, but there are {dim} variables")
    for low, high in table.tolist():
        if not (low <= high and low < math.inf and high > -math.inf):
            raise InputError(f"--bounds {low:g}:{high:g} is empty; the lower bound comes first")
    lower, upper = np.broadcast_to(table, (dim, 2)).T.copy()
    return Bounds(lower, upper)


def _side(value: Any, open_side: float) -> float:
    if value is None or (isinstance(value, str) and not value.strip()):
        return open_side
    number = to_number(value) if isinstance(value, str) else float(value)
    if number is None or math.isnan(number):
        raise ValueError
    return number
