"""Tables in CSV, xlsx or Parquet, behind one interface: a header, then batches of rows."""

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from amodlib.arrays import Ints
from amodlib.errors import InputError
from amodlib.io._options import applied
from amodlib.io._table.files import Member
from amodlib.io._table.text import Text
from amodlib.io.formats import FileFormat
from amodlib.io.notes import listed, note, quoted

Row = tuple[int, list[str]]  # its number in the file, and its cells
Score = Callable[[list[str]], int]  # how much a row looks like the header that is wanted

_HEADER_WITHIN = 60
_BATCH_ROWS = 200_000


@dataclass
class Batch:
    """Some rows of the columns asked for, and the numbers of those that are misshapen."""

    columns: dict[str, pa.Array]
    lines: Ints
    malformed: list[int]


class Sheet:
    """A table, whose header is the first of the rows near its top with the highest score."""

    delimiter: str | None = None
    row_count = 0  # where the file states it

    def __init__(self, name: str, head: Iterable[Row], score: Score) -> None:
        self.name = name
        rows = [(line, _trimmed([clean(cell) for cell in cells])) for line, cells in head]
        self.header_line, self.header = max(
            rows, key=lambda row: score(row[1]) or -1 / (1 + len(row[1])), default=(0, [])
        )
        self.score = score(self.header)
        self.above = [cells for line, cells in rows if line < self.header_line and cells]

    def where(self, line: int) -> str:
        """Return the place of a row, for a message."""
        return f"{self.name}, row {line}"

    def _rows(self) -> Iterator[Row]:
        raise NotImplementedError

    def rows(self) -> Iterator[Row]:
        """Yield the rows below the header, but for blank ones, comments and the header again."""
        return self._body(self._rows())

    def _body(self, rows: Iterable[Row]) -> Iterator[Row]:
        for line, cells in rows:
            if line <= self.header_line or not any(map(str.strip, cells)):
                continue
            first = cells[0].strip()
            if first == self.header[0] and _trimmed([*map(clean, cells)]) == self.header:
                continue
            if not any(cells[1:]) and (first.startswith(("#", "```")) or first.count(" ") >= 3):
                note(f"{self.name}, row {line}, was skipped as a remark: {quoted(first)}.")
                continue
            yield line, cells

    def batches(self, positions: Mapping[str, int]) -> Iterator[Batch]:
        """Yield the columns at `positions`, under the same keys."""
        rows = self.rows()
        while some := list(islice(rows, _BATCH_ROWS)):
            yield self._batch(some, positions)

    def slipped(self, rows: list[Row], width: int) -> list[int]:
        """Return the numbers of the rows that do not fit `width` columns."""
        if not self.delimiter:
            return []
        long = [line for line, cells in rows if any(map(str.strip, cells[width:]))]
        # Some programs leave out empty last cells. A lone short row has lost some, though.
        short = [line for line, cells in rows if len(cells) < width]
        return long + short if short and short == [rows[-1][0]] else long

    def misshapen(self, line: int) -> InputError:
        """Return the error for a row whose cells may have slipped out of their columns."""
        return InputError(
            f"{self.where(line)}, has more cells than the header has names, or is cut off. "
            f"Put quotes round any value that holds {self.delimiter!r}."
        )

    def _batch(self, rows: list[Row], positions: Mapping[str, int]) -> Batch:
        malformed = self.slipped(rows, len(self.header))
        left_out = set(malformed)
        rows = [row for row in rows if row[0] not in left_out]
        columns = {
            role: pa.array([cells[i] if i < len(cells) else "" for _, cells in rows], pa.string())
            for role, i in positions.items()
        }
        return Batch(columns, np.array([line for line, _ in rows], dtype=np.int64), malformed)


class _Delimited(Sheet):
    def __init__(self, text: Text, delimiter: str, head: str, score: Score) -> None:
        self._text, self.delimiter = text, delimiter
        self.name, self.header = text.member.name, []
        super().__init__(self.name, islice(self._parse(head, 0), _HEADER_WITHIN), score)

    def _parse(self, text: str, lines_before: int) -> Iterator[Row]:
        assert self.delimiter
        if self.delimiter == " ":  # stands for any run of blanks
            text = re.sub(r";(?= *(\r|$))|^ *~", "", text.replace("\t", " "), flags=re.MULTILINE)
        lines = io.StringIO(text, newline="")
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        done = 0
        try:
            for cells in reader:
                # An unclosed quote swallows the rows after it into one cell.
                if self.header and reader.line_num > done + 1:
                    spread = (cell for cell in cells if "\n" in cell or "\r" in cell)
                    if any(cell.count(self.delimiter) >= len(self.header) - 1 for cell in spread):
                        raise csv.Error
                yield lines_before + done + 1, cells
                done = reader.line_num
        except csv.Error:
            if self.header:
                raise InputError(
                    f"{self.name}, row {lines_before + done + 1}: a quotation mark is not closed, "
                    "or a cell is far too long."
                ) from None

    def _blocks(self) -> Iterator[tuple[int, int, bytes]]:
        before = 0
        for block in self._text.blocks():
            count = np.count_nonzero(np.frombuffer(block, np.uint8) == 10) or block.count(b"\r")
            if not block.isspace():
                yield before, int(count), block
            before += int(count)

    def _rows(self) -> Iterator[Row]:
        for before, _, block in self._blocks():
            yield from self._parse(self._text.decode(block), before)

    def batches(self, positions: Mapping[str, int]) -> Iterator[Batch]:
        for before, count, block in self._blocks():
            columns = self._regular(block, count, positions) if before else None
            if columns is None:
                rows = self._parse(self._text.decode(block), before)
                yield self._batch([*self._body(rows)], positions)
            else:
                yield Batch(columns, before + 1 + np.arange(count), [])

    def _regular(
        self, block: bytes, count: int, positions: Mapping[str, int]
    ) -> dict[str, pa.Array] | None:
        """Parse a block at Arrow's speed, provided that each of its lines is one plain row."""
        import pyarrow.compute as pc
        from pyarrow import csv as arrow_csv

        wanted = {str(position) for position in positions.values()}
        try:
            _, first = next(self._parse(block[: block.find(b"\n")].decode(errors="replace"), 0))
            extra = {str(position) for position in range(len(self.header), len(first))}
            table = arrow_csv.read_csv(
                pa.BufferReader(block),
                arrow_csv.ReadOptions(column_names=[str(i) for i in range(len(first))]),
                arrow_csv.ParseOptions(delimiter=self.delimiter),
                arrow_csv.ConvertOptions(
                    include_columns=sorted(wanted | extra),
                    column_types=dict.fromkeys(wanted | extra, pa.string()),
                ),
            )
        except (pa.ArrowException, StopIteration):
            return None
        if len(table) != count or self.delimiter == " ":
            return None
        filled = {name: pc.binary_length(table[name]).to_numpy() > 0 for name in wanted | extra}
        some = str(min(positions.values()))
        if (
            any(filled[name].any() for name in extra)
            or not np.any([filled[name] for name in wanted], axis=0).all()
            or pc.any(pc.equal(table[some], self.header[int(some)])).as_py()
            or any(table[name][0].as_py().strip() != first[int(name)].strip() for name in wanted)
        ):
            return None
        return {role: table[str(position)].combine_chunks() for role, position in positions.items()}


class InMemory(Sheet):
    """Columns that were read in some other way. `where` names a row, counted from 1."""

    def __init__(
        self, name: str, columns: Mapping[str, pa.Array], where: Callable[[int], str]
    ) -> None:
        super().__init__(name, [(0, [*columns])], len)
        self._columns, self._where = [*columns.values()], where
        self.row_count = len(self._columns[0])

    def where(self, line: int) -> str:
        return self._where(line)

    def batches(self, positions: Mapping[str, int]) -> Iterator[Batch]:
        columns = {role: self._columns[i] for role, i in positions.items()}
        yield Batch(columns, 1 + np.arange(self.row_count), [])


class _Worksheet(Sheet):
    def __init__(self, file: str, values: Any, formulas: Any, score: Score, decimal: str) -> None:
        self._file, self._values, self._formulas, self._decimal = file, values, formulas, decimal
        for page in values, formulas:
            page.reset_dimensions()  # some writers state a wrong size, which would hide rows
        name = f"{file}, sheet {values.title}"
        super().__init__(name, islice(self._rows(), _HEADER_WITHIN), score)

    def _rows(self) -> Iterator[Row]:
        with _in_workbook(self._file):
            rows = zip(self._values.iter_rows(), self._formulas.values, strict=True)
            for line, (row, written) in enumerate(rows, start=1):
                # A formula that was never calculated has no value. It must not pass for a blank.
                found = [
                    formula if cell.value is None and cell.data_type == "n" else cell.value
                    for cell, formula in zip(row, written, strict=True)
                ]
                yield line, [_cell_text(value, self._decimal) for value in found]


class _Parquet(Sheet):
    def __init__(self, member: Member, score: Score, decimal: str) -> None:
        from pyarrow import parquet

        self._decimal = decimal
        try:
            self._file = parquet.ParquetFile(member.stream, pre_buffer=False)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{member.name} is damaged or cut off ({error}).") from None
        # A partitioned table keeps some columns in the names of its folders.
        own, folders = self._file.schema_arrow.names, re.split(r"[/\\]", member.name)[:-1]
        parts = (map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder)
        self._partition = {name: value for name, value in parts if name not in own}
        self._names, self.row_count = [*own, *self._partition], self._file.metadata.num_rows
        super().__init__(member.name, [(0, self._names)], score)
        # Parquet can pack a constant column into almost nothing, so count 8 bytes for a row.
        if 8 * self.row_count > member.limit:
            raise InputError(f"{self.name} is over the limit of {member.limit // 8:,} rows.")

    def _rows(self) -> Iterator[Row]:
        for batch in self.batches({str(i): i for i in range(len(self.header))}):
            columns = [column.to_pylist() for column in batch.columns.values()]
            for line, *values in zip(batch.lines.tolist(), *columns, strict=True):
                yield line, [_cell_text(value, self._decimal) for value in values]

    def batches(self, positions: Mapping[str, int]) -> Iterator[Batch]:
        names = {role: self._names[i] for role, i in positions.items()}
        stored = sorted({*names.values()} - {*self._partition}) or self._names[:1]
        done = 0
        try:
            for batch in self._file.iter_batches(_BATCH_ROWS, columns=stored):
                columns = {
                    role: batch[name]
                    if name in stored
                    else pa.repeat(self._partition[name], len(batch))
                    for role, name in names.items()
                }
                yield Batch(columns, done + 1 + np.arange(len(batch)), [])
                done += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.name} is damaged ({error}).") from None


def open_sheet(member: Member, score: Score, file_format: FileFormat) -> Sheet:
    """Return the table in a file: by the delimiter, or on the sheet, that scores highest."""
    if member.kind == "parquet":
        return _Parquet(member, score, file_format.decimal or ".")
    if member.kind == "xlsx":
        applied("sheet")
        sheets = list(_worksheets(member, score, file_format))
    elif member.kind != "text":
        raise InputError(f"{member.name} is a map or a database. Save its table as CSV.")
    else:
        text = Text(member, file_format.encoding)
        head = text.decode(next(chain(text.blocks(), [b""])))
        sheets = [_Delimited(text, delimiter, head, score) for delimiter in ",;\t|"]
        # TNTP's rows are set apart by any run of blanks, and end in a semicolon.
        if re.search(
            r"(^|\r)[-+.\d \t]+[ \t][-+.\d]+[ \t]*;[ \t]*(\r|$)", head[:2000], re.MULTILINE
        ):
            sheets = [_Delimited(text, " ", head, score)]
        elif sheets[2].header[-1:] == [";"] or not any(len(sheet.header) > 1 for sheet in sheets):
            sheets.insert(0, _Delimited(text, " ", head, score))
    best = max(sheets, key=lambda sheet: (sheet.score, len(sheet.header)))
    rivals = [sheet.name for sheet in sheets if sheet.score == best.score > 0]
    if member.kind == "xlsx" and len(rivals) > 1:
        names = listed([name.removeprefix(f"{member.name}, sheet ") for name in rivals])
        raise InputError(f"{member.name} has several such sheets: {names}. Choose with --sheet.")
    if not best.header:
        raise InputError(f"{member.name} is empty.")
    return best


def _worksheets(member: Member, score: Score, file_format: FileFormat) -> Iterator[Sheet]:
    import openpyxl

    # Its warnings are about styles, which are not read.
    with _in_workbook(member.name), warnings.catch_warnings(action="ignore"):
        values, formulas = (
            openpyxl.load_workbook(member.stream, read_only=True, data_only=only)
            for only in (True, False)
        )
    titles = [page.title for page in values.worksheets]
    if file_format.sheet is not None and file_format.sheet not in titles:
        raise InputError(
            f"{member.name} has no sheet {file_format.sheet!r}, only {listed(titles)}."
        )
    for title in titles:
        if file_format.sheet in {None, title}:
            decimal = file_format.decimal or "."
            yield _Worksheet(member.name, values[title], formulas[title], score, decimal)


@contextmanager
def _in_workbook(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(f"{name} cannot be read as a workbook ({error}). Save it again.") from None


def _cell_text(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value).replace(".", decimal)
    return "" if value is None else str(value)


def clean(cell: str) -> str:
    """Return a name without what cannot be seen: outer spaces, and how its accents are coded."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).replace("\xa0", " ").replace("\u200b", "")
    return cell.strip()


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells
