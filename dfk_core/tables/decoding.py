"""From a user's file to text: size limit, encoding and line ends."""

import codecs
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

from dfk_core.errors import InputError, suggest
from dfk_core.tables.options import check_encoding, option

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]
_UNDECODED = re.compile("[\udc80-\udcff]")
_BEYOND_ASCII = re.compile("[^\x00-\x7f\udc80-\udcff]")
# Windows reads the five bytes that cp1252 leaves undefined as Latin-1 does.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def read_text(path: str | Path, limit_bytes: int, encoding: str | None = None) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, with "\\n" for line ends.

    Parameters
    ----------
    path : str or Path
        The file.
    limit_bytes : int
        A larger file is refused.
    encoding : str, optional
        The encoding, if it is known.

    Returns
    -------
    str
    """
    text, guessed = decode(read_bytes(Path(path), limit_bytes), path, encoding)
    if looks_garbled(text, guessed):
        warnings.warn(
            f"{path} is not UTF-8 and was read as {guessed}. If its letters look wrong, save it as UTF-8.",
            stacklevel=2,
        )
    return text


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe reports no size, so the read is bounded as well.
            if path.stat().st_size <= limit_bytes and len(data := file.read(limit_bytes + 1)) <= limit_bytes:
                return data
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.{_similar_file(path)}") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file in it.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    limit = f"{limit_bytes / 2**20:.4g} MB" if limit_bytes >= 2**20 else f"{limit_bytes:,} bytes"
    raise InputError(
        f"{path} is larger than {limit}, the limit. Check that it is the right file, or trim it."
    )


def decode(
    data: bytes, path: str | Path, encoding: str | None, expected: Sequence[str] = ()
) -> tuple[str, str | None]:
    """The text, and the code page if one had to be guessed. `expected` words help to tell which."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding or _bare_utf16(data))
    guessed = None
    if encoding:
        check_encoding(encoding)
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(
                f"{path}, line {line}: this is not {encoding} text. Save the file again as UTF-8."
            ) from None
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text, guessed = _guess_code_page(data, expected)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: a zero byte. The file is damaged, or is not a text file.")
    # Joined files carry a mark in the middle; DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text, guessed


def looks_garbled(text: str, guessed: str | None) -> bool:
    """Western text has an accent here and there; a run of them is another script, misread."""
    return guessed == "cp1252" and re.search("[^\x00-\x7f]{4}", text) is not None


def code_page_note(guessed: str) -> str:
    return (
        f"the file is not UTF-8 and was read as {guessed}. "
        f"If its letters look wrong, give {option('encoding', 'NAME')}."
    )


def _bare_utf16(data: bytes) -> str | None:
    """UTF-16 without a mark shows as a zero in every other byte of its digits and separators."""
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if len(data) % 2 or max(even, odd) <= max(min(len(data), 4096) // 8, 4 * min(even, odd)):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _guess_code_page(data: bytes, expected: Sequence[str]) -> tuple[str, str]:
    words = [word.casefold() for word in expected if not word.isascii()]

    def found(text: str) -> int:
        return sum(word in text.casefold() for word in words)

    escaped = data.decode("utf-8", "surrogateescape")
    head = escaped[: 2**16]
    if len(_BEYOND_ASCII.findall(head)) >= len(_UNDECODED.findall(head)):
        text, name = escaped.translate(_WESTERN), "UTF-8 mixed with cp1252"
    else:
        text, name = data.decode("ascii", "surrogateescape").translate(_WESTERN), "cp1252"
    page = max(_CODE_PAGES, key=lambda page: found(data[: 2**16].decode(page, "replace")))
    if found(data[: 2**16].decode(page, "replace")) > found(text[: 2**16]):
        return data.decode(page, "replace"), page
    return text, name


def _similar_file(path: Path) -> str:
    try:
        hint = suggest(path.name, [other.name for other in path.parent.iterdir()])
    except OSError:
        return ""
    return f" {hint}" if hint.startswith("Did you") else ""
