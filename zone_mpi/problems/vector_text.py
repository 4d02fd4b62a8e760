"""A vector as people type it and spreadsheets save it: a row, a column, or names beside values."""

import csv
import re
from typing import NamedTuple

from ..errors import InputError
from ..text import clipped, to_number

_COMMA_IN_NUMBER = re.compile(r"[+-]?[\d.]+(,[\d.]+)+([eE][+-]?\d+)?")
_POINTS = "may be a decimal comma or a thousands separator; write numbers with a decimal point and no commas"


class Line(NamedTuple):
    where: str
    cells: list[str]
    delimited: bool  # split at marks, not at spaces

    def number(self, column: int) -> float:
        cell = self.cells[column] if column < len(self.cells) else ""
        if (value := to_number(cell)) is None:
            raise InputError(f"{self.where}: {clipped(cell)!r} is not a number")
        return value

    @property
    def numbers(self) -> int:
        return sum(to_number(cell) is not None for cell in self.cells)

    @property
    def is_named(self) -> bool:
        return len(self.cells) > 1 and to_number(self.cells[0]) is None and bool(self.cells[0])


def parse_vector(text: str, source: str, notes: list[str] | None) -> list[float]:
    """Only a file, which brings `notes`, may have headings and names."""
    if text.startswith(("[", "(")):
        text = re.sub(r"[][()\n]", " ", text)
    bare = ((number, line.partition(" #")[0]) for number, line in enumerate(text.split("\n"), 1))
    lines = [
        _split(line.strip(" "), source if notes is None else f"{source}, line {number}")
        for number, line in bare
        if line.strip(',;\t "') and not line.lstrip().startswith(("#", "%", "sep="))
    ]
    count = 0
    while notes is not None and count < len(lines) - 1 and _is_heading(lines[count], lines[-1]):
        notes.append(f"{lines[count].where} skipped as a heading")
        count += 1
    headings, lines = lines[:count], lines[count:]
    if notes is not None and lines and all(line.is_named for line in lines):
        return _named_values(headings, lines, notes)
    if len(lines) == 1:
        return _row(headings, lines[0])
    for line in lines:
        if len(line.cells) > 1:
            hint = f"; a comma there {_POINTS}" if "," in text else "; put # before a title" * line.is_named
            raise InputError(f"{line.where}: a start is one row or one column of numbers, not a table{hint}")
    return [line.number(0) for line in lines]


def _split(line: str, where: str) -> Line:
    mark = next((mark for mark in ";\t," if mark in line.strip(",;\t ")), None)
    if mark == "," and re.search(r"[\d=:] +[+-]?\d|=", line):  # spaces or = already separate the values
        mark = None
    if mark is None:
        words = re.sub(r"[=:]|, ", " ", line.strip(",;\t ")).split()
        cells = [word.strip("'\"") for word in words] or [line]
    else:
        try:
            cells = [cell.strip(" '") for cell in next(csv.reader([line], delimiter=mark, skipinitialspace=True))]
        except csv.Error as error:
            raise InputError(f"{where}: {error}") from None
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    if comma := next(filter(_COMMA_IN_NUMBER.fullmatch, cells), None):
        raise InputError(f"{where}: the comma in {clipped(comma)!r} {_POINTS}")
    return Line(where, cells, mark is not None or line.endswith((",", ";")))


def _is_heading(line: Line, last: Line) -> bool:
    """Words alone, or a sentence. "Run 7" above a column is neither, and is refused later."""
    starts_with_word = bool(re.match(r"[^\W\d]", "".join(line.cells))) and to_number(line.cells[0]) is None
    sentence = not line.delimited and len(line.cells) - line.numbers > 1 and not last.is_named
    return starts_with_word and (not line.numbers or sentence)


def _row(headings: list[Line], line: Line) -> list[float]:
    values = [line.number(column) for column in range(len(line.cells))]
    if headings and headings[-1].delimited and 1 < len(headings[-1].cells) != len(values):
        raise InputError(
            f"{line.where} has {len(values)} numbers under {len(headings[-1].cells)} headings; "
            f"a cell may be empty, or a comma {_POINTS}"
        )
    return values


def _named_values(headings: list[Line], lines: list[Line], notes: list[str]) -> list[float]:
    if len(columned := [line for line in headings if line.delimited]) > 1 and len(columned[0].cells) > 1:
        columned[1].number(1)  # below the header, this is a name whose value is missing
    for line in lines:
        if line.numbers > 1:
            raise InputError(f"{line.where} has more than one number beside its name; a comma there {_POINTS}")
    if lines[-1].cells[0].lower().strip(":") in ("total", "sum"):
        raise InputError(f"{lines[-1].where} looks like a total; delete it, or rename it if it is a variable")
    notes.append(f"the start's variables, in order: {clipped(', '.join(line.cells[0] for line in lines), 200)}")
    return [line.number(1) for line in lines]
