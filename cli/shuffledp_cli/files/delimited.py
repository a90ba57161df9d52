"""Reads CSV, TSV and their kin, and files of one value a line."""

import re
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from shuffledp_cli.files.header import Head, HeadFinder
from shuffledp_cli.files.layout import Layout, choose_columns
from shuffledp_cli.files.lines import PADDING, QUOTED_CELL, Lines, literal, matches, to_mask
from shuffledp_cli.files.notes import Notes
from shuffledp_cli.files.refusal import RefusalError, counted, show
from shuffledp_cli.files.sample import Sample, detect, split_cells, stated_delimiter
from shuffledp_cli.files.spelling import decimal_shown, is_number
from shuffledp_cli.files.table import Column, Table

_TABLE_EXTENSIONS = {".csv", ".tsv", ".tab"}
_TOTAL = re.compile(
    r"(?i)((grand )?totals?|sum|summe|gesamt|totale|totaal|итого|всего|合计|合計|합계):?"
)


def read_delimited(
    lines: Lines, layout: Layout, extension: str, notes: Notes, *, cautious: bool
) -> Table:
    named_as_table = extension in _TABLE_EXTENSIONS
    delimiter = layout.delimiter
    # Excel's way to declare the delimiter.
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines.text(0), re.IGNORECASE):
        lines, delimiter = lines[1:], delimiter or declared[1]
    if delimiter is None:
        sample = detect(lines, layout, named_as_table, notes)
    else:
        sample = Sample.of(lines, stated_delimiter(delimiter))
    if not sample.records:
        raise RefusalError("there are no values")

    head = HeadFinder(sample, layout, named_as_table, cautious, notes).find()
    body = lines[int(lines.numbers.searchsorted(head.first_row)) :]
    if body.blank(sample.delimiter).all():
        raise RefusalError("there are no rows below the header")
    if sample.delimiter is not None:
        return _read_columns(body, sample, sample.delimiter, head, layout, notes)

    first = head.header or sample.records[0]
    chosen = choose_columns(layout, first.cells, row=first.number)
    is_csv = layout.delimiter is None and (
        named_as_table or _is_quoted_as_csv(sample, may_be_csv=extension != ".txt")
    )
    cells, body = _whole_lines(body, is_csv, notes)
    column = Column.of(first.cells[0] if head.header else 1, cells, body.numbers)
    return Table(dict.fromkeys(chosen, column))


def _is_quoted_as_csv(sample: Sample, *, may_be_csv: bool) -> bool:
    """Whether every line is in quotes, or exactly those that CSV would have to quote."""
    quoted = [record.text.strip(PADDING) != record.cells[0] for record in sample.records]
    needed = [bool(re.search('[,"]', record.cells[0])) for record in sample.records]
    return all(quoted) or (may_be_csv and any(quoted) and quoted == needed)


def _whole_lines(body: Lines, is_csv: bool, notes: Notes) -> tuple[pa.Array, Lines]:
    """One cell a line. Quotes are part of the value, unless the file is a one-column CSV."""
    if not (is_csv and body.holds('"')):
        body = body.without_blanks(notes)
        return body.texts, body
    joined, broken = body.join_quoted(",")
    body = (body if broken.any() else joined).without_blanks(notes)
    cells = pc.utf8_trim(body.texts, PADDING)
    inner = pc.replace_substring(pc.utf8_slice_codeunits(cells, 1, -1), '""', '"')
    return pc.if_else(matches(cells, QUOTED_CELL), inner, cells), body


def _read_columns(
    body: Lines, sample: Sample, delimiter: str, head: Head, layout: Layout, notes: Notes
) -> Table:
    rows = [record for record in sample.regular if record.number >= head.first_row]
    first = head.header or (rows or sample.records)[0]
    names = first.cells
    chosen = choose_columns(
        layout, names, row=first.number, or_else=", or keep lines whole with --delimiter none"
    )

    body, quoting = _records(body, delimiter, notes)
    if head.header and len(names) > 1:
        repeats = to_mask(pc.is_in(body.texts, _spellings(head.header.text)))
        if repeats.any():
            notes.add(f"skipped {counted(int(repeats.sum()), 'repeat')} of the header")
            body = body.without(repeats)
    if not len(body):
        raise RefusalError("there are no rows below the header")
    parsed = _parse(body, delimiter, quoting, len(names), sorted(set(chosen.values())))
    columns = {
        role: Column.of(
            (head.header and names[index]) or index + 1, parsed[str(index)], body.numbers
        )
        for role, index in chosen.items()
    }
    decimal = decimal_shown(row.cells[index] for row in rows for index in sample.number_columns)
    return Table(columns, delimiter, decimal, _ends_with_total(body, delimiter))


def _spellings(header: str) -> pa.Array:
    return pa.array([f"{header}\n", f"\ufeff{header}\n"], pa.large_string())


def _records(body: Lines, delimiter: str, notes: Notes) -> tuple[Lines, bool]:
    """The records that are not blank, and whether quotes enclose cells in them."""
    if not body.holds('"'):
        return body.without_blanks(notes, delimiter), False
    joined, broken = body.join_quoted(delimiter)
    if broken.any():
        at = int(broken.argmax())
        row = int(joined.numbers[at])
        # Arrow would drop these quotes, or swallow the rows that follow, without a word.
        if delimiter != "\t":
            raise RefusalError(
                f"a quoted cell is not closed, or has text after its closing quote: "
                f"{show(joined.text(at))}",
                row=row,
            )
        notes.add(f"kept quotes as part of the text, because row {row} does not pair them")
        return body.without_blanks(notes, delimiter), False
    body = joined.without_blanks(notes, delimiter)
    # Arrow sees a quote only as the first character of a cell.
    if pc.any(pc.match_substring_regex(body.texts, ' "')).as_py():
        pattern = f"(^|{literal(delimiter)}) *({QUOTED_CELL})"
        body = replace(body, texts=pc.replace_substring_regex(body.texts, pattern, r"\1\2"))
    return body, True


def _parse(body: Lines, delimiter: str, quoting: bool, width: int, wanted: list[int]) -> pa.Table:
    ragged: list[csv.InvalidRow] = []

    def stop_at(row: csv.InvalidRow) -> str:
        ragged.append(row)
        return "error"

    try:
        return csv.read_csv(
            pa.BufferReader(body.buffer()),
            # Only on one thread does Arrow know the number of a ragged row.
            csv.ReadOptions(
                column_names=[str(index) for index in range(width)],
                block_size=body.block_size(),
                use_threads=False,
            ),
            csv.ParseOptions(
                delimiter=delimiter,
                quote_char='"' if quoting else False,
                newlines_in_values=quoting,
                invalid_row_handler=stop_at,
            ),
            csv.ConvertOptions(
                include_columns=[str(index) for index in wanted],
                column_types={str(index): pa.large_string() for index in wanted},
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid as error:
        if not ragged:
            raise RefusalError(f"this cannot be read as a table: {show(str(error))}") from None
    row = ragged[0]
    raise RefusalError(
        f"{show(row.text)} has {counted(row.actual_columns, 'cell')}, but the table has "
        f"{counted(width, 'column')}",
        row=int(body.numbers[row.number - 1]),
        fix=f"quote cells that hold {delimiter!r}, or name the right --delimiter (none for whole "
        "lines)",
    )


def _ends_with_total(body: Lines, delimiter: str) -> bool:
    """Whether the last row has numbers, and a label like Total that no other row has."""
    cells = split_cells(body.text(len(body) - 1), delimiter)
    label = next(filter(_TOTAL.fullmatch, cells), None)
    if label is None or len(body) == 1 or not any(map(is_number, cells)):
        return False
    mark = literal(delimiter)
    pattern = rf'(?:^|{mark})[ "]*{label}[ "]*(?:{mark}|\n)'
    return bool(pc.sum(pc.match_substring_regex(body.texts, pattern)).as_py() == 1)
