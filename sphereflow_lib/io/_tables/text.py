"""The text of a table, however it was saved: encoding, separator, title rows and numbers."""

import codecs
import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

MAX_BYTES = 2**30  # some twenty million centres
MAX_TITLE_LINES = 200

Row = tuple[int, list[str]]  # a line's number, from 1, and its cells

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,'’ ]\d{3})+(\.\d*)?")
_SWAP_MARKS = str.maketrans(",.", ".,")


def read_text(path: Path, encoding: str | None) -> str:
    """The file's text, with every kind of line end as a newline."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Give the path of a CSV file.")
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(
            f"{path.name} is larger than the limit of {MAX_BYTES // 2**30} GiB. Export only the "
            "frame and position columns, or fewer frames."
        )
    content = path.read_bytes()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(f"{path.name} is a workbook or an archive. Save the table as CSV.")
    try:
        text = content.decode(encoding) if encoding else _decode(content)
    except (LookupError, UnicodeError) as error:
        raise ValueError(
            f"{path.name} cannot be decoded ({error}). Give its `encoding`, or save it as UTF-8."
        ) from error
    # Old Windows programs end a file with Ctrl-Z, and joined files keep their byte-order marks.
    text = text.rstrip("\x1a\0").replace("\ufeff", "").replace("\u200b", "")
    if "\0" in text:
        raise ValueError(f"{path.name} is not text. Give a CSV file, or its `encoding`.")
    return re.sub("\r+\n?", "\n", text)


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    even, odd = content[:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2:
        return content.decode("utf-16-le")
    if even.count(0) > len(even) / 2:
        return content.decode("utf-16-be")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Beyond ASCII only µ matters, and the Western code pages agree on it. In any other, the
        # unit is not recognised and the reader is told.
        return content.decode("cp1252", errors="replace")


def find_table(
    name: str, text: str, is_header: Callable[[list[str]], bool]
) -> tuple[str, list[str], Iterator[Row]] | None:
    """The separator, the header and the rows below it that are not empty or comments."""
    lines = io.StringIO(text)
    for number, line in enumerate(itertools.islice(lines, MAX_TITLE_LINES + 1), start=1):
        for separator in ",;\t| ":
            try:
                # numpy.savetxt writes the header as a comment.
                _, header = next(_rows(name, iter([line.lstrip("#")]), separator, 0), (0, []))
            except ValueError:
                continue
            while header and not header[-1]:
                header.pop()
            if is_header(header):
                rows = _rows(name, lines, separator, number)
                last = None if text.endswith("\n") else text.count("\n") + 1
                return separator, header, _fitted(name, rows, len(header), separator, last)
    return None


def _fitted(
    name: str, rows: Iterator[Row], width: int, separator: str, unfinished_line: int | None
) -> Iterator[Row]:
    """The rows with one cell for each title, unless their values may be under the wrong ones."""
    shortest = width
    for line, cells in rows:
        found = f"{name}, line {line}: {len(cells)} values under {width} titles"
        if any(cells[width:]):
            raise ValueError(
                f"{found}. Give every column a title; if the decimal mark is a comma, separate "
                "the columns by semicolons."
            )
        if len(cells) < shortest and line == unfinished_line:
            raise ValueError(f"{found}, so the file seems cut short. Export it again.")
        if len(cells) < width and separator == " ":
            raise ValueError(f"{found}. Spaces do not show which is missing: use commas.")
        shortest = min(shortest, len(cells))
        yield line, (cells + [""] * width)[:width]


def _rows(name: str, lines: Iterator[str], separator: str, above: int) -> Iterator[Row]:
    if separator == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    swallowed = re.compile(rf"\n.*\d{re.escape(separator)} *[-\d]")
    line = above + 1
    try:
        for row in reader:
            cells = [cell.strip() if cell.isascii() else _plain(cell) for cell in row]
            # A note may span lines, but a stray quotation mark must not swallow rows of numbers.
            if reader.line_num + above > line and any(swallowed.search(cell) for cell in row):
                raise csv.Error("a quotation mark is not closed")
            if any(cells) and not _is_comment(cells):
                yield line, cells
            line = above + reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{name}, line {line}: {error}. Mend that line.") from error


def _plain(cell: str) -> str:
    """Full-width digits and brackets, unbreakable spaces and the minus sign, as in ASCII."""
    return unicodedata.normalize("NFKC", cell).replace("−", "-").strip()


def _is_comment(cells: list[str]) -> bool:
    # "#12" followed by values may be the name of a cell.
    return cells[0][:2] in ("#", "# ") or (cells[0].startswith("#") and not any(cells[1:]))


def numbers(
    name: str, columns: Sequence[list[str]], lines: list[int], separator: str, decimal: str | None
) -> np.ndarray:
    """The cells of these columns as an (n, len(columns)) array."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal={decimal!r} is not understood. Give '.' or ','.")
    decimal = decimal or _decimal_mark(name, columns, lines, separator)
    values = np.empty((len(lines), len(columns)))
    for index, column in enumerate(columns):
        values[:, index] = [_number(cell, decimal) for cell in column]
    for row, index in np.argwhere(~np.isfinite(values))[:1]:
        cell = columns[index][row]
        problem = f"{cell!r} is not a number with the decimal mark {decimal!r}"
        problem = problem if cell else "a frame or a coordinate is empty"
        raise ValueError(f"{name}, line {lines[row]}: {problem}. Mend or remove that line.")
    return values


def _number(cell: str, decimal: str) -> float:
    cell = cell if decimal == "." else cell.translate(_SWAP_MARKS)
    if _PLAIN_NUMBER.fullmatch(cell):
        return float(cell)
    return float(re.sub(r"[^\d.+-]", "", cell)) if _GROUPED.fullmatch(cell) else np.nan


def _decimal_mark(name: str, columns: Sequence[list[str]], lines: list[int], separator: str) -> str:
    """The decimal mark that the numbers prove, or that the separator implies; else an error."""
    examples: dict[str, tuple[int, str]] = {}
    proven = set()
    for column in columns:
        for line, cell in zip(lines, column, strict=True):
            if "." in cell and "," in cell:
                return "." if cell.rfind(".") > cell.rfind(",") else ","
            mark = "." if "." in cell else "," if "," in cell else ""
            if mark and mark not in proven:
                examples.setdefault(mark, (line, cell))
                if not _COULD_BE_THOUSANDS.fullmatch(cell):
                    proven.add(mark)
    if not examples:
        return "."
    usual = "," if separator == ";" else "."
    if len(examples) == 1:
        (mark,) = examples
        # Three decimals on every coordinate are a format; thousands would mark only the large.
        everywhere = mark != separator and all(mark in c for column in columns[:3] for c in column)
        if proven or mark == usual or everywhere:
            return mark
    line, cell = examples["." if usual == "," else ","]
    raise ValueError(
        f"{name}, line {line}: the mark in {cell!r} could be a decimal mark or could group "
        "thousands. Give decimal='.' or decimal=',', and use one mark throughout."
    )
