"""Read a file's bytes within a limit, and turn them into clean text."""

import os
import re
from functools import lru_cache
from itertools import islice
from pathlib import Path

import chardet

from somnocam.errors import InputError

MAX_BYTES = 20_000_000
_BLOCK_BYTES = 2**20
_OLD_OFFICE_MAGIC = b"\xd0\xcf\x11\xe0"
# With every code page to choose from, a short table with one accent is often guessed wrongly.
_ENCODINGS = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"
_INVISIBLE = re.compile("[\0\u200b\ufeff]|\x1b\\[[0-9;]{0,20}m")


def read_bytes(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    """Return a file's content, or raise an `InputError` if it cannot be read or is too large."""
    try:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size > max_bytes:
                raise _too_large(path, max_bytes)
            # One read would reserve all the bytes that are allowed. A pipe has no size to go by.
            blocks = iter(lambda: file.read(_BLOCK_BYTES), b"")
            content = b"".join(islice(blocks, max_bytes // _BLOCK_BYTES + 1))
    except OSError as error:
        raise InputError(f"{path}: cannot be opened ({error.strerror}). Check the path.") from error
    if len(content) > max_bytes:
        raise _too_large(path, max_bytes)
    if content.startswith(_OLD_OFFICE_MAGIC):
        raise InputError(f"{path}: is an old or locked spreadsheet. Save it as XLSX or CSV.")
    return content


def decode_text(content: bytes) -> str:
    """Return bytes as text, in the encoding that chardet finds. Binary data keeps every byte."""
    found = chardet.detect(
        content, include_encodings=_ENCODINGS, no_match_encoding=None, max_bytes=len(content) + 1
    )
    return content.decode(found["encoding"] or "latin-1", "replace")


def clean_text(text: str) -> str:
    """Return a cell, a line or a label without what copying and pasting leaves.

    That is space around it, invisible characters, and accents garbled by another encoding.
    """
    if not text.isascii():
        text = _without_mojibake(text)
    return _INVISIBLE.sub("", text).replace("\xa0", " ").strip()


@lru_cache(256)
def _without_mojibake(text: str) -> str:
    import ftfy  # It is slow to import, and most files are in ASCII.

    return ftfy.fix_encoding(text)


def _too_large(path: Path, max_bytes: int) -> InputError:
    return InputError(f"{path}: is over the limit of {max_bytes // 10**6} MB for such a file.")
