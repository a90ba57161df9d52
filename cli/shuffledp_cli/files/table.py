"""What every format is reduced to: the wanted columns, as text."""

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from shuffledp_cli.files.layout import Role
from shuffledp_cli.files.lines import PADDING, Indices, Mask, to_mask
from shuffledp_cli.files.notes import Notes
from shuffledp_cli.files.refusal import RefusalError, show


@dataclass(frozen=True)
class Column:
    """Row i holds `cells[index[i]]`, so that each distinct cell is cleaned and parsed once.

    `native_numbers` says that the format stored numbers, whose decimal mark is then a point.
    """

    label: str
    cells: pa.Array
    index: Indices
    row_numbers: Indices
    native_numbers: bool = False

    @classmethod
    def of(
        cls,
        name: str | int,
        array: pa.Array | pa.ChunkedArray,
        row_numbers: Indices,
        *,
        native_numbers: bool = False,
    ) -> Self:
        if isinstance(array, pa.ChunkedArray):
            array = array.combine_chunks()
        encoded = pc.dictionary_encode(array, null_encoding="encode")
        cells = encoded.dictionary.cast(pa.large_string()).fill_null("")
        label = f"column {show(name) if isinstance(name, str) else name}"
        index = encoded.indices.to_numpy().astype(np.int64)
        return cls(label, pc.utf8_trim(cells, PADDING), index, row_numbers, native_numbers)

    def keep(self, rows: Mask) -> Self:
        """Only these rows, and only the cells that they use."""
        if rows.all():
            return self
        index = self.index[rows]
        used = np.bincount(index, minlength=len(self.cells)) > 0
        return replace(
            self,
            cells=self.cells.filter(used),
            index=(np.cumsum(used) - 1)[index],
            row_numbers=self.row_numbers[rows],
        )

    def empty(self) -> Mask:
        return to_mask(pc.equal(self.cells, ""))

    def first(self, cells: Mask) -> tuple[int, str]:
        """The number and text of the first row that holds one of these cells."""
        row = int(np.argmax(cells[self.index]))
        return int(self.row_numbers[row]), self.cells[int(self.index[row])].as_py()

    def refuse(self, cells: Mask, cause: str, fix: str | None = None) -> None:
        """Stop at the first of these cells, if there is one."""
        if cells.any():
            row, text = self.first(cells)
            raise RefusalError(f"{show(text)} in {self.label} {cause}", row=row, fix=fix)

    def composed(self, notes: Notes) -> Self:
        """Join accents to their letters (NFC): text that looks the same must count as one value."""
        beyond_ascii = ~to_mask(pc.string_is_ascii(self.cells))
        cells = rewrite(self.cells, beyond_ascii, lambda text: unicodedata.normalize("NFC", text))
        if not cells.equals(self.cells):
            notes.add(f"joined separately stored accents in {self.label} to their letters")
        return replace(self, cells=cells)


@dataclass(frozen=True)
class Table:
    """`decimal_seen` is the decimal mark that the first rows show, in any column."""

    columns: dict[Role, Column]
    delimiter: str | None = None
    decimal_seen: str | None = None
    ends_with_total: bool = False


def rewrite(cells: pa.Array, chosen: Mask, change: Callable[[str], str]) -> pa.Array:
    """Apply a Python function to the few cells for which Arrow has no kernel."""
    if not chosen.any():
        return cells
    changed = pa.array(map(change, cells.filter(chosen).to_pylist()), cells.type)
    return pc.replace_with_mask(cells, pa.array(chosen), changed)
