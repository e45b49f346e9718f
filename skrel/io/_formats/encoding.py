"""Find the encoding of a text file, and check that it is text. A guess can misspell labels, but never a number."""

import codecs
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import BinaryIO

from ..._data.checks import with_options
from ...exceptions import InputError, Message
from . import grid

Opener = Callable[[], BinaryIO]

#: Old programs end or pad a file with these.
PADDING = "\x1a\0"
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949"]
#: Under the limit on a line's length, so that no line past it can lie within one piece.
_PIECE = 2**19
#: In bytes. Enough of the lines with accents to tell a code page by.
_SAMPLE = 100_000
_UNDECODED = re.compile("[\udc80-\udcff]")
#: For Cyrillic and Greek: a word in lower case, and the commonest letters.
_SCRIPTS = {
    "cp1251": ("(?![ъыь])[а-яёіїєґјљњћђџ]+", "аеиноря"),  # noqa: RUF001
    "cp1253": ("[α-ρσ-ωάέήίόύώϊϋΐ]+ς?", "αεινορσςτάέί"),  # noqa: RUF001
}
#: Czech and Slovak, Polish, Hungarian, Croatian and Slovene, Romanian. All may hold German names too.
_CENTRAL_ALPHABETS = ["áčďéěíĺľňóôŕřšťúůýž", "ąćęłńóśźż", "áéíóőúű", "čćđšž", "ăâîşţ"]
_GERMAN = "äöüß"
#: A Turkish word in lower case. Czech ý, Croatian đ and Romanian ţ, read as cp1254, mostly break its rules of sound.
_TURKISH = re.compile(r"(?!.*((?<![aeıioöuüâ])ğ|[eiouöü][^aeıioöuü]+ı$|şia|[an]şi$|nşa$))[a-zâçğıîöşûü]+")  # noqa: RUF001
#: What Central European letters turn into under cp1252, in places where no Western language has them.
_NOT_WESTERN = re.compile(
    r"""
    [\ufffdþðý] | [¹³¼¾¿£¯¥ºª][a-zà-ÿ] | [a-z]{2}[¹³¾¿]  # no letter at all, or a rare one
    | [ìòù][a-zà-ÿ] | [áíý]\w*ù | [ae]ò\b               # Italian has these only at the end of some words
    | è[aeiouà-ÿk] | \bè[a-z] | ø[aeiouà-ÿ]            # consonants in Czech, and so before vowels
    | è\w*[áíý] | [áíý]\w*è                            # no Western word has both
    | [šž] | [æñõû]\b | ñ[b-df-hj-np-tv-z] | œ(?!u|i) | õ(?!e) | ê[bdgk] | ês[a-z]
    """,
    re.VERBOSE,
)
#: Western European text has accents here and there. Other scripts have them in long runs, or use cp1252's gaps.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")


def _pieces(opener: Opener) -> Iterator[bytes]:
    """The file a little at a time, and then an empty piece to mark its end."""
    with opener() as file:
        yield from iter(partial(file.read, _PIECE), b"")
    yield b""


def check_text(opener: Opener, encoding: str, errors: str) -> None:
    """Refuse what is not text, or is past a limit, before any of it is held in memory."""
    try:
        b"x".decode(encoding, "ignore")  # unlike a decoder, this refuses codecs that do not give text
        decoder = codecs.getincrementaldecoder(encoding)(errors)
    except LookupError:
        raise InputError(f"The encoding {encoding!r} is unknown.", "Give one such as utf-8 or cp1252.") from None
    lines = 0
    open_line = 0  # the characters since the last line break
    padded = False
    for piece in _pieces(opener):
        try:
            text = decoder.decode(piece, final=not piece)
        except UnicodeError as error:
            line = lines + piece.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"The text at line {line} is not valid {encoding}.",
                with_options("Save it as UTF-8, or try another {encoding=}."),
            ) from None
        content = text.rstrip(PADDING)
        if "\0" in content or (padded and content):
            raise InputError(
                "The file is not text or an xlsx workbook.", "Save the register as CSV in UTF-8, or as xlsx."
            )
        padded = padded or text.endswith("\0")
        first_break = re.search("[\r\n]|$", content)
        length = open_line + (first_break.start() if first_break else 0)
        remedy = "Save it as CSV, with one unit to a line."
        grid.refuse_size(length, grid.LONGEST_LINE, f"characters in a line, at line {lines + 1}", remedy)
        last_break = max(content.rfind("\n"), content.rfind("\r"))
        open_line = length if last_break < 0 else len(content) - last_break - 1
        lines += content.count("\n") or content.count("\r")
        grid.refuse_size(lines, grid.MOST_ROWS, "lines")


def detect_encoding(opener: Opener) -> tuple[str, Message | None]:
    """The encoding, and a note if it is a guess."""
    with opener() as file:
        start = file.read(400)
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name, None
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) / 4:  # UTF-16 gives every Latin letter a zero byte
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be", None
    return _utf8_or_code_page(opener)


def _utf8_or_code_page(opener: Opener) -> tuple[str, Message | None]:
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    damaged = 0
    beyond_ascii = 0
    line = 1
    sample = b""
    for piece in _pieces(opener):
        text = decoder.decode(piece, final=not piece)
        if not damaged:
            first = None if text.isascii() else _UNDECODED.search(text)
            line += text.count("\n", 0, first.start() if first else None)
        if text.isascii():
            continue
        beyond_ascii += len(text) - len(text.encode("ascii", "ignore"))
        newly_damaged = len(_UNDECODED.findall(text))
        damaged += newly_damaged
        if newly_damaged and len(sample) < _SAMPLE:
            sample += b"\n".join(row for row in piece.splitlines() if not row.isascii())[:_SAMPLE]
    if not damaged:
        return "utf-8", None
    # Text in a code page is seldom valid UTF-8 by chance, so a file whose accents mostly are is damaged UTF-8.
    if beyond_ascii > 3 * damaged:
        return "utf-8", Message(f"{damaged} damaged character(s) were replaced, the first at line {line}.")
    guess = _guess_code_page(sample if len(sample) < _SAMPLE else sample.rsplit(b"\n", 1)[0])
    remedy = "If its labels look wrong, give the encoding."
    return guess, Message(f"The file is not UTF-8, and was read as {guess}.", remedy)


def _guess_code_page(sample: bytes) -> str:
    """By spelling, where that is simple. charset_normalizer needs prose, and fails on short or upper-case labels."""
    script = max(_SCRIPTS, key=partial(_fit_to_script, sample))
    if _fit_to_script(sample, script) > 0:
        return script
    words = [word.replace("İ", "i").lower() for word in _words(sample, "cp1254")]
    # One word in five may be a foreign name, or break the rules of sound.
    is_turkish = sum(bool(_TURKISH.fullmatch(word)) for word in words) > 0.8 * len(words)
    if is_turkish and sample.decode("cp1254", "replace") != sample.decode("cp1252", "replace"):
        return "cp1254"
    central = {letter for letter in sample.decode("cp1250", "replace").lower() if letter.isalpha() and letter > "µ"}
    is_one_language = any(central <= set(alphabet + _GERMAN) for alphabet in _CENTRAL_ALPHABETS)
    if is_one_language and _NOT_WESTERN.search(sample.decode("cp1252", "replace").lower()):
        return "cp1250"
    if not _OTHER_SCRIPT.search(sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"


def _words(sample: bytes, code_page: str) -> set[str]:
    """Those that go beyond ASCII. A letter alone, as in Ø 40, says nothing."""
    words = re.findall(r"(?:[^\W\d_]|\ufffd){2,}", sample.decode(code_page, "replace"))
    return {word for word in words if not word.isascii()}


def _fit_to_script(sample: bytes, code_page: str) -> float:
    """The share of the script's commonest letters, or 0 unless nine in ten letters stand in words that it can spell."""
    pattern, commonest = _SCRIPTS[code_page]
    words = _words(sample, code_page)
    in_one_case = [word.lower() for word in words if word.isupper() or word[1:].islower()]
    spelt = "".join(word for word in in_one_case if re.fullmatch(pattern, word))
    if len(spelt) <= 0.9 * sum(map(len, words)):
        return 0
    return sum(map(spelt.count, commonest)) / len(spelt)
