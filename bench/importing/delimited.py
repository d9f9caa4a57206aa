"""A plain table: one row of headings with units, and then numbers, with time in one column."""

import csv
import math
import re
from pathlib import Path

import numpy as np

from bench.errors import InputError, located
from bench.importing.headings import Heading, parse_heading
from bench.importing.recording import Recording
from bench.text_files import read_text
from bench.trace import Trace
from bench.units.parsing import NUMBER, conversion
from models.contract import Array

SEPARATORS = ("\t", ";", ",", "|")
TIME = re.compile(r"t|time|zeit|temps|elapsed([ _]time)?|timestamp", re.IGNORECASE)
MISSING = ("", "nan", "n/a", "na", "#n/a")


def _rows(text: str) -> list[tuple[int, list[str]]]:
    """Each row that holds anything, with its line number."""
    lines = text.split("\n")
    last = next((line for line in reversed(lines) if re.search(r"\d", line)), "")
    separator = next((s for s in SEPARATORS if s in last), ",")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from error
    return [(line, row) for line, row in rows if any(row) and not row[0].startswith("#")]


def _number(cell: str, decimal_comma: bool) -> float | None:
    if cell.lower() in MISSING:
        return math.nan
    if decimal_comma:
        cell = cell.translate(str.maketrans(",.", ".,"))
    cell = cell.replace("\u2212", "-")
    return float(cell) if re.fullmatch(NUMBER, cell) else None


def _table(rows: list[tuple[int, list[str]]]) -> tuple[list[Heading], list[int], Array]:
    first = next((i for i, (_, row) in enumerate(rows) if re.match(r"[-+]?[.,]?\d", row[0])), None)
    if first is None:
        raise InputError("it holds no rows of numbers")
    if first == 0:
        raise InputError('it has no row of headings, such as "time [s], pressure [bar abs]"')
    names, body = rows[first - 1][1], rows[first:]
    while names and not names[-1]:
        names.pop()
    cells = [cell for _, row in body for cell in row]
    decimal_comma = any("," in cell for cell in cells) and not any("." in cell for cell in cells)
    numbers = np.empty((len(body), len(names)))
    for index, (line, row) in enumerate(body):
        if len(row) < len(names) or any(row[len(names) :]):
            raise InputError(
                f"line {line} has {len(row)} cells, but there are {len(names)} headings"
            )
        for column, cell in enumerate(row[: len(names)]):
            if (value := _number(cell, decimal_comma)) is None:
                raise InputError(
                    f'line {line}: "{cell[:40]}" under {names[column]} is not a number'
                )
            numbers[index, column] = value
    return [parse_heading(name) for name in names], [line for line, _ in body], numbers


def read_delimited(path: Path) -> Recording:
    text = read_text(path)
    with located(path):
        if "\0" in text:
            raise InputError("it is not a text file")
        headings, lines, numbers = _table(_rows(text))
        names = [heading.name for heading in headings]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f'two columns are headed "{repeated[0]}"')
        clock = next(
            (i for i, heading in enumerate(headings) if TIME.fullmatch(heading.stem)), None
        )
        if clock is None or not headings[clock].unit:
            raise InputError('no column is headed as time with a unit, such as "time [s]"')
        with located(names[clock]):
            time = conversion(headings[clock].unit, "s")(numbers[:, clock])
        if len(wrong := np.flatnonzero(~(np.diff(time, prepend=-np.inf) > 0))):
            raise InputError(f"line {lines[wrong[0]]}: the time does not increase")
    columns = {i: heading for i, heading in enumerate(headings) if i != clock}
    return Recording(
        {heading.name: Trace(time, numbers[:, i], heading.unit) for i, heading in columns.items()},
        {heading.name: heading.stem for heading in columns.values()},
    )
