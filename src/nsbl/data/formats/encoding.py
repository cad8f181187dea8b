"""A text file's bytes, in whatever encoding, as UTF-8 with one kind of line end."""

import codecs
import re

from nsbl.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1251", "cp1250", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_SAMPLE_BYTES = 65_536
_SET_ENCODING = 'Set encoding under [data], for example encoding = "cp1252".'


def to_utf8(raw: bytes, encoding: str | None, source: str, notes: list[str]) -> bytes:
    """The text ends in a line end, and holds no NUL or unit separator to mislead a parser."""
    encoding = encoding or _wide_encoding(raw)
    if encoding:
        try:
            raw = raw.decode(encoding).encode()
        except (LookupError, ValueError) as error:
            fault = f"the file cannot be read as {encoding} ({error})"
            raise InputError(source, fault, _SET_ENCODING) from error
        notes.append(f"The encoding is {encoding}.")
    raw = raw.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    sample = raw[:_SAMPLE_BYTES]
    if 20 * len(re.findall(rb"\0+|[\1-\x08\x0e-\x1a]", sample)) > len(sample) + 60:
        remedy = "Save it as CSV, xlsx, MATLAB, npy, npz, lvm, tdms or uff, and not compressed."
        raise InputError(source, "the file is neither text nor in a known format", remedy)
    if not raw.isascii():
        raw = _from_code_page(raw, notes)
    if b"\r" in raw:
        # Python's csv module writes \r\r\n on Windows when its file is opened as text.
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in raw:
        # After a word it is padding. After a digit it may have replaced the rest of the number.
        raw = re.sub(rb'(?<=[A-Za-z\x80-\xff])\0+(?=[,;\t\n"])', b"", raw)
    for control in (b"\0", b"\x1f"):
        raw = raw.replace(control, "\ufffd".encode())
    return raw if raw.endswith(b"\n") else raw + b"\n"


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # With no mark, the digits of UTF-16 show as a zero in every other byte.
    even, odd = raw[:2000:2], raw[1:2000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * letters.count(0) < len(letters):
            return encoding
    return None


def _from_code_page(raw: bytes, notes: list[str]) -> bytes:
    try:
        raw.decode()
    except UnicodeDecodeError:
        pass
    else:
        return raw
    text = raw.decode(errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if len(re.findall("[\x80-\ud7ff]", text)) >= len(stray.findall(text)):
        notes.append("The encoding is UTF-8, with stray bytes that were read as cp1252.")
        return stray.sub(
            lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text
        ).encode()
    encoding = _guess_code_page(raw)
    notes.append(f"The encoding was guessed to be {encoding}. If names look wrong, set encoding.")
    return raw.decode(encoding, errors="replace").encode()


def _guess_code_page(raw: bytes) -> str:
    """Digits are the same in all of these, so a wrong guess can only garble names and labels."""
    from charset_normalizer import from_bytes

    # A lone ° or é is too little for statistics, and Western Windows is by far the likeliest.
    if not re.search(rb"[\x80-\xff]{3}", raw):
        return "cp1252"
    words = re.findall(rb"[^,;\t\r\n]+", raw[:_SAMPLE_BYTES])
    sample = b" ".join(word for word in words if not word.isascii())
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best() if sample else None
    return best.encoding if best else "cp1252"
