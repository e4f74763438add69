"""Bytes to text."""

import codecs
import io
import re

from degbayes.errors import DataError

# UTF-32 comes first, since its little-endian mark begins like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_SAMPLE_BYTES = 1 << 16


def decode(content: bytes, source: str, encoding: str | None) -> tuple[str, list[str]]:
    """Return a file's text, with plain line ends, and a note if the encoding was a guess."""
    notes = []
    if encoding := encoding or _unicode_form(content):
        text = _decode_as(content, source, encoding)
    else:
        try:
            text = content.decode()
        except UnicodeDecodeError:
            text, guess = _decode_legacy(content)
            notes.append(f"The text was read as {guess}; pass --encoding if names look wrong.")
    text = text.removesuffix("\x1a").replace("\ufeff", "")
    if "\r" in text:
        text = io.IncrementalNewlineDecoder(None, translate=True).decode(text, final=True)
    _check_is_text(text, source)
    return text, notes


def _unicode_form(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:1000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_as(content: bytes, source: str, encoding: str) -> str:
    try:
        text = content.decode(encoding)
        text.encode()  # A few codecs let through half characters, which nothing later can hold.
    except UnicodeDecodeError as error:
        row = content.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"{source}, row {row}: the text is not valid {encoding}. "
            "Check that the file is complete, or pass the right --encoding."
        ) from None
    except (LookupError, ValueError):
        raise DataError(
            f"{source} cannot be read with --encoding {encoding!r}. Try utf-8, cp1252 or utf-16."
        ) from None
    return text


def _decode_legacy(content: bytes) -> tuple[str, str]:
    lines = content[:_SAMPLE_BYTES].splitlines()
    sample = b"\n".join(line for line in lines if not line.isascii())
    good = len(re.findall(r"[^\x00-\x7f]", sample.decode(errors="ignore")))
    if good > sample.decode(errors="replace").count("\ufffd") or content[:3] == codecs.BOM_UTF8:
        mended = re.sub(
            "[\udc80-\udcff]",
            lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"),
            content.decode(errors="surrogateescape"),
        )
        return mended, "UTF-8 with some cp1252"
    # Western text has its accents one or two at a time; a detector has too little to go on there.
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        from charset_normalizer import from_bytes

        for match in from_bytes(sample, cp_isolation=_CODE_PAGES):
            try:
                return content.decode(match.encoding), match.encoding
            except UnicodeDecodeError:
                continue
    try:
        return content.decode("cp1252"), "cp1252"
    except UnicodeDecodeError:
        return content.decode("latin-1"), "latin-1"


def _check_is_text(text: str, source: str) -> None:
    head = text[:4000]
    formats = "Save the readings as CSV, Excel or Parquet."
    if head.startswith("%PDF") or len(re.findall(r"[\x00-\x08\x0e-\x1a]", head)) > len(head) / 20:
        raise DataError(f"{source} is a binary file, not a table. {formats}")
    if re.match(r'\s*(<[?!]|<html|<table|\[?\s*\{\s*["\\])', head, re.IGNORECASE):
        raise DataError(f"{source} holds HTML, XML, JSON or RTF, not a table. {formats}")
    if (nul := text.find("\0")) >= 0:
        row = text.count("\n", 0, nul) + 1
        raise DataError(
            f"{source}, row {row}: there is a NUL byte, as in a damaged file. Export it again."
        )
    if not text or text.isspace():
        raise DataError(f"{source} is empty. Export the readings again.")
