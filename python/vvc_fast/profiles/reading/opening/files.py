"""Detects a file's format from its content, and unpacks gzip and zip archives."""

import gzip
import io
import re
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path, PurePosixPath

from vvc_fast.common.file_system import cause_of
from vvc_fast.exceptions import InputError, name_some
from vvc_fast.profiles.reading.opening.text import decode, split_text
from vvc_fast.profiles.reading.opening.typed import read_json, read_parquet
from vvc_fast.profiles.reading.opening.workbook import XLS_SIGNATURE, read_workbook
from vvc_fast.profiles.reading.options import ReaderOptions
from vvc_fast.profiles.reading.table import CellGrid, Table

MAX_UNPACKED_BYTES = 1_000_000_000

_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_OTHER_ARCHIVES = rb"(?s)BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]"


def open_file(path: Path, options: ReaderOptions, notices: list[str]) -> CellGrid | Table:
    """Return a file's cells: as a grid of text, or as a table for Parquet and JSON, which have typed columns."""
    try:
        content = path.expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"the file cannot be opened ({cause_of(error)}).") from None
    if content.startswith(_GZIP):
        content = _unpack_gzip(content)
    elif content.startswith(_ZIP) and not _is_workbook(content):
        content, options = _unpack_zip(content, options)
    if content.startswith(XLS_SIGNATURE) or (content.startswith(_ZIP) and _is_workbook(content)):
        return read_workbook(content, options)
    if content.startswith((_GZIP, _ZIP)) or re.match(_OTHER_ARCHIVES, content):
        raise InputError("this archive is not plain gzip or zip, or holds another. Unpack it first.")
    if options.sheet is not None:
        raise InputError("`sheet` is set, but this is not an Excel workbook.")
    if content.startswith(b"PAR1\x15"):
        return read_parquet(content, notices)
    text = decode(content, options.encoding, notices)
    if re.match(r'\s*(\{\s*["}]|\[\s*([\[{"]|-?[\d.]+\s*,))', text):
        return read_json(text, notices)
    if re.match(r"\s*<(\?xml|!doctype|html|table|feed)", text, re.I):
        raise InputError("this is XML or HTML, which is not read. Export the data as CSV or xlsx.")
    return split_text(text, options.decimal)


def _require_small(unpacked_bytes: int) -> None:
    if unpacked_bytes > MAX_UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to more than {MAX_UNPACKED_BYTES / 1e6:,g} MB, the limit. Split it into several files."
        )


def _unpack_gzip(content: bytes) -> bytes:
    pieces, size = [], 0
    try:
        with gzip.open(io.BytesIO(content)) as packed:
            while piece := packed.read(2**24):
                _require_small(size := size + len(piece))
                pieces.append(piece)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"this is not a readable gzip file ({error}).") from None
    return b"".join(pieces)


def _is_workbook(content: bytes) -> bool:
    try:
        members = {info.filename: info.file_size for info in zipfile.ZipFile(io.BytesIO(content)).infolist()}
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise InputError(f"this is not a readable xlsx workbook or zip archive ({error}).") from None
    if {"mimetype", "content.xml"} <= members.keys():
        raise InputError("this is an OpenDocument file, which is not read. Save it as xlsx or CSV.")
    if "[Content_Types].xml" in members:
        _require_small(sum(members.values()))
    return "[Content_Types].xml" in members


def _unpack_zip(content: bytes, options: ReaderOptions) -> tuple[bytes, ReaderOptions]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = [info for info in archive.infolist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", info.filename)]
    if len(members) != 1:
        names = name_some(info.filename for info in members) or "none"
        members = [info for info in members if options.sheet in (info.filename, PurePosixPath(info.filename).name)]
        if len(members) != 1:
            raise InputError(f"the archive does not hold just one file, but {names}. Name the table with `sheet`.")
        options = replace(options, sheet=None)
    _require_small(members[0].file_size)
    try:
        with archive.open(members[0]) as member:
            return member.read(members[0].file_size), options
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError) as error:
        reason = "it has a password" if members[0].flag_bits & 1 else error
        raise InputError(f"{members[0].filename} cannot be unpacked ({reason}). Unpack it first.") from None
