"""Decoding text by its byte-order mark, the `encoding` option, or else a detected encoding."""

import codecs
import re
from itertools import islice

import pyarrow as pa

from infrajax.errors import InputError
from infrajax.messages import note

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    ("\ufeff".encode("gb18030"), "gb18030"),
)
_SAMPLE = 5000
_PUNCTUATION = set("\xa0‘’“”«»–—…°ºª€£·")
# UTF-8's Latin letters spell nonsense such as "Ã£" in Windows-1252, and in GB18030 they put one
# Chinese character inside a Latin word.
_LATIN = rb"(?:[\xc2-\xc5][\x80-\xbf]|\xe2\x80[\x80-\xbf])"
_STRAY_UTF8 = {
    "windows-1252": re.compile(_LATIN),
    "gb18030": re.compile(rb"[A-Za-z]%b[a-z]|[a-z]{2}%b(?![\x80-\xff])" % (_LATIN, _LATIN)),
}


def _decodes(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None


def _is_utf8(data: bytes) -> bool:
    """Validate without decoding, which is several times faster and allocates no string."""
    try:
        return data.isascii() or pa.scalar(data, pa.large_binary()).cast(pa.large_string()).is_valid
    except pa.ArrowInvalid:
        return False


def _looks_western(data: bytes) -> bool:
    """Accents come alone or a few together inside a word; other scripts come in long runs."""
    text = _decodes(data, "windows-1252")
    if text is None:
        return False

    def natural(run: re.Match[str]) -> bool:
        around = text[max(run.start() - 1, 0) : run.start()] + text[run.end() : run.end() + 1]
        letters = [letter for letter in run[0] if letter not in _PUNCTUATION]
        in_word = any(map(str.isalpha, around)) and all(map(str.isalpha, letters))
        return len(run[0]) == 1 or not letters or (len(letters) <= 3 and in_word)

    verdicts = [natural(run) for run in islice(re.finditer(r"[^\0-\x7f]+", text), _SAMPLE)]
    return sum(verdicts) >= 0.9 * len(verdicts)


def _looks_chinese(data: bytes) -> bool:
    """Real text keeps to the everyday characters; other scripts, misread, do not."""
    text = _decodes(data, "gb18030")
    if text is None:
        return False
    letters = [match[0] for match in islice(re.finditer("[^\0-\u20ff]", text), _SAMPLE)]
    leads = {letter: letter.encode("gb2312", "replace")[0] for letter in letters}
    everyday = sum(0xA1 <= leads[x] <= 0xA3 or 0xB0 <= leads[x] <= 0xD7 for x in letters)
    # Korean fills just the first half of the upper range.
    korean = len(leads) >= 10 and all(0xB0 <= lead <= 0xC8 for lead in leads.values())
    return everyday >= 0.6 * len(letters) and not korean


def _refuse_mixture(data: bytes, label: str, encoding: str) -> None:
    """Files joined from two encodings would turn one name into two ids."""
    if stray := _STRAY_UTF8[encoding].search(data):
        line = data.count(b"\n", 0, stray.start()) + 1
        raise InputError(
            f"{label} mixes two encodings: line {line} is UTF-8, but not all the file is"
            f"{_first_fault(data, 'utf-8')}. Retype such cells and save the file as UTF-8, or "
            "name its encoding with --encoding (encoding= in Python)."
        )


def detect_encoding(data: bytes, label: str) -> str:
    """The encoding of bytes that have no byte-order mark."""
    head = data[:2000]
    if head.count(0) > len(head) / 8:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if _is_utf8(data):
        return "utf-8"
    for encoding, looks_like in (("windows-1252", _looks_western), ("gb18030", _looks_chinese)):
        if looks_like(data):
            _refuse_mixture(data, label, encoding)
            return encoding
    raise InputError(
        f"{label} is not UTF-8{_first_fault(data, 'utf-8')}, and its encoding was not detected. "
        "Name it with --encoding (encoding= in Python), such as windows-1252, windows-1251, "
        "gb18030 or big5, or save the file as UTF-8."
    )


def _first_fault(data: bytes, encoding: str) -> str:
    try:
        data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        return f" (line {line} has the byte 0x{data[error.start]:02X})"
    return ""


def to_utf8(data: bytes, label: str, encoding: str | None) -> bytes:
    """The same text in UTF-8, with no byte-order mark."""
    if encoding is None and 0 not in data[:2000] and _is_utf8(data):
        while data.startswith(codecs.BOM_UTF8):
            data = data.removeprefix(codecs.BOM_UTF8)
        return data
    named = encoding
    for mark, marked in _MARKS:
        if data.startswith(mark):
            data, encoding = data[len(mark) :], marked
            break
    encoding = encoding or detect_encoding(data, label)
    text = _decodes(data, encoding)
    if text is None:
        raise InputError(
            f"{label} is not valid {encoding}{_first_fault(data, encoding)}. Name its encoding "
            "with --encoding (encoding= in Python), or save it again as UTF-8."
        )
    if encoding not in ("utf-8", named):
        word = re.search(r"\w{0,12}[^\0-\x7f]\w{0,12}", text[: 2**18])
        guessed = word and not encoding.startswith("utf")
        check = f", as in '{word[0]}' (--encoding names another)" if word and guessed else ""
        note(f"{label} was read as {encoding} text{check}.")
    return text.lstrip("\ufeff").encode()
