"""Find the encoding of a text file. A guess can change the spelling of labels, but never a number."""

import codecs
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import BinaryIO

from ...exceptions import Message

Opener = Callable[[], BinaryIO]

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
_SAMPLE = 100_000
_UNDECODED = re.compile("[\udc80-\udcff]")
#: Czech and Slovak, Polish, Hungarian, Croatian and Slovene, Romanian. All may hold German names too.
_CENTRAL_ALPHABETS = ["áčďéěíĺľňóôŕřšťúůýž", "ąćęłńóśźż", "áéíóőúű", "čćđšž", "ăâîşţ"]
_GERMAN = "äöüß"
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


def pieces(opener: Opener) -> Iterator[bytes]:
    """The file a little at a time, and then an empty piece to mark its end."""
    with opener() as file:
        yield from iter(partial(file.read, _PIECE), b"")
    yield b""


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
    for piece in pieces(opener):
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
    # Text in a code page is seldom valid UTF-8 by chance.
    if beyond_ascii > 3 * damaged:
        return "utf-8", Message(f"{damaged} damaged character(s) were replaced, the first at line {line}.")
    guess = _guess_code_page(sample if len(sample) < _SAMPLE else sample.rsplit(b"\n", 1)[0])
    remedy = "If its labels look wrong, give the encoding."
    return guess, Message(f"The file is not UTF-8, and was read as {guess}.", remedy)


def _guess_code_page(sample: bytes) -> str:
    from charset_normalizer import from_bytes

    if _is_central_european(sample):
        return "cp1250"
    if not _OTHER_SCRIPT.search(sample):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"


def _is_central_european(sample: bytes) -> bool:
    """Whether the text spells one Central European language, and read as cp1252 would spell no Western one."""
    letters = {letter for letter in sample.decode("cp1250", "replace").lower() if letter.isalpha() and letter > "µ"}
    is_one_language = any(letters <= set(alphabet + _GERMAN) for alphabet in _CENTRAL_ALPHABETS)
    return is_one_language and bool(_NOT_WESTERN.search(sample.decode("cp1252", "replace").lower()))
