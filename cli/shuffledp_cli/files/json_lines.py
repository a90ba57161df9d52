"""Reads JSON Lines, and a JSON array of the same records."""

import json
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import json as arrow_json

from shuffledp_cli.files.layout import Layout, Role, choose_columns, requested
from shuffledp_cli.files.lines import PADDING, Indices, Lines, literal
from shuffledp_cli.files.notes import Notes
from shuffledp_cli.files.refusal import RefusalError, show
from shuffledp_cli.files.table import Column, Table

_EXTENSIONS = {".json", ".jsonl", ".ndjson"}
_JSON_OBJECT = re.compile(r'\{\s*"[^"]*"\s*:.*\},?|\{\}')
_JSON_START = re.compile(r'[{"].*|[-+.\deE]+|true|false|null')
_SAMPLE_LINES = 1000
_BARE_KEY = "value"

_Record = dict[str, object]


class _Number(str):
    """A JSON number as it was typed, since a float would round integers above 2^53."""


_DECODER = json.JSONDecoder(parse_int=_Number, parse_float=_Number, parse_constant=_Number)


def read_json(lines: Lines, layout: Layout, extension: str, notes: Notes) -> Table | None:
    """The table, or None if the file is not JSON."""
    while len(lines) > 1 and re.match(r"//|\s*$", lines.text(0)):
        lines = lines[1:]
    first = lines.text(0).strip(PADDING)
    if first.startswith("[") and (table := _read_array(lines, layout, extension)):
        return table
    if first == "{":
        raise RefusalError(
            "this JSON object spans several lines; write one record a line, or an array of records",
            row=int(lines.numbers[0]),
        )
    if not (_JSON_START if extension in _EXTENSIONS else _JSON_OBJECT).fullmatch(first):
        return None
    lines = lines.without_blanks(notes)
    return _read_with_arrow(lines, layout) or _tabulate(_decode(lines), lines.numbers, layout)


def _read_array(lines: Lines, layout: Layout, extension: str) -> Table | None:
    text = lines.buffer().to_pybytes().decode()
    try:
        items = _DECODER.decode(text)
    except json.JSONDecodeError as error:
        # Lines such as `[ERROR] disk full` are text.
        if extension not in _EXTENSIONS and not re.match(r'\s*\[\s*\{\s*"', text):
            return None
        row = int(lines.numbers[min(error.lineno, len(lines)) - 1])
        raise RefusalError(f"this is not one valid JSON array: {error.msg}", row=row) from None
    except RecursionError:
        raise RefusalError("this JSON is nested too deeply") from None
    return _tabulate(list(map(_as_record, items)), np.arange(1, len(items) + 1), layout)


def _as_record(item: object) -> _Record:
    return item if isinstance(item, dict) else {_BARE_KEY: item}


def _decode(lines: Lines) -> list[_Record]:
    records = []
    for row, text in zip(lines.numbers.tolist(), lines.texts.to_pylist(), strict=True):
        line = text.strip(PADDING)
        try:
            records.append(_as_record(_DECODER.decode(line.removesuffix(","))))
        except json.JSONDecodeError as error:
            raise RefusalError(f"{show(line)} is not valid JSON: {error.msg}", row=row) from None
        except RecursionError:
            raise RefusalError("this JSON is nested too deeply", row=row) from None
    return records


def _choose_keys(records: Iterable[_Record], layout: Layout) -> dict[Role, str]:
    keys = list(dict.fromkeys(key for record in records for key in record))
    if not keys:
        raise RefusalError("there are no values")
    return {role: keys[index] for role, index in choose_columns(layout, keys).items()}


def _read_with_arrow(lines: Lines, layout: Layout) -> Table | None:
    """The fast way, or None to leave the file to the parser that can name a faulty row."""
    if len(lines) <= _SAMPLE_LINES:
        return None
    sample = _decode(lines[:_SAMPLE_LINES])
    try:
        keys = _choose_keys(sample, layout)
    except RefusalError:
        if Role.VALUE not in requested(layout):
            raise
        return None  # The key may first appear further down.
    types = {
        key: _arrow_type([record.get(key) for record in sample], role) for role, key in keys.items()
    }
    parsed = _parse(lines, types)
    if parsed is None:
        # Arrow wants one type a key, and rounds what is not a plain integer.
        parsed = _parse(_quote_numbers(lines, types), dict.fromkeys(types, pa.large_string()))
    if parsed is None:
        return None
    return Table(
        {
            role: Column.of(
                key, parsed[key], lines.numbers, native_numbers=types[key] != pa.large_string()
            )
            for role, key in keys.items()
        }
    )


def _parse(lines: Lines, types: dict[str, pa.DataType]) -> pa.Table | None:
    try:
        parsed = arrow_json.read_json(
            pa.BufferReader(lines.buffer()),
            arrow_json.ReadOptions(block_size=lines.block_size()),
            arrow_json.ParseOptions(pa.schema(types), unexpected_field_behavior="ignore"),
        )
        parsed.validate(full=True)
    except (pa.ArrowException, UnicodeError):
        return None
    return parsed if len(parsed) == len(lines) else None


def _quote_numbers(lines: Lines, keys: Iterable[str]) -> Lines:
    """The pattern cannot match inside a string, where every quote has a backslash before it."""
    names = "|".join("".join(map(literal, key)) for key in keys)
    pattern = rf'("(?:{names})"\s*:\s*)(-?[0-9][-+.0-9eE]*|true|false|NaN|-?Infinity)'
    return replace(lines, texts=pc.replace_substring_regex(lines.texts, pattern, r'\1"\2"'))


def _arrow_type(cells: list[object], role: Role) -> pa.DataType:
    numbers = [cell for cell in cells if isinstance(cell, _Number)]
    if not numbers:
        return pa.bool_() if any(isinstance(cell, bool) for cell in cells) else pa.large_string()
    if role is Role.WEIGHT:
        return pa.float64()
    is_large = any(cell.isdigit() and len(cell) >= 19 for cell in numbers)
    return pa.uint64() if is_large and min(numbers)[0] != "-" else pa.int64()


def _tabulate(records: list[_Record], row_numbers: Indices, layout: Layout) -> Table:
    keys = _choose_keys(records, layout)
    return Table({role: _column(records, key, row_numbers) for role, key in keys.items()})


def _column(records: list[_Record], key: str, row_numbers: Indices) -> Column:
    cells = [record.get(key) for record in records]
    for index, cell in enumerate(cells):
        if isinstance(cell, bool):
            cells[index] = json.dumps(cell)
        elif isinstance(cell, list | dict):
            cause = f"{show(key)} holds a list or an object, not one value"
            raise RefusalError(cause, row=int(row_numbers[index]))
        elif isinstance(cell, str) and not cell.isascii() and re.search("[\ud800-\udfff]", cell):
            cause = f"{show(cell)} holds half of a surrogate pair, which is not text"
            raise RefusalError(cause, row=int(row_numbers[index]))
    native = any(isinstance(cell, _Number) for cell in cells)
    return Column.of(key, pa.array(cells, pa.large_string()), row_numbers, native_numbers=native)
