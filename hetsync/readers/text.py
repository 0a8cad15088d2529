"""From a path to its text: the one place that opens a file, bounds its size and decodes it."""

import codecs
import gzip
import re
import unicodedata
from collections.abc import Callable
from itertools import islice
from pathlib import Path

from hetsync.readers import limits
from hetsync.readers.messages import parsing, refusal, shown
from protocols.wording import nearest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARATION = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.:-]+)")
_FENCE = re.compile(r"\A(\s*)```[^\n]*(\n.*\n)```\s*\Z", re.DOTALL)
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)), "gb18030"]
_FEW_ACCENTS = 12
"""With fewer accented letters than this, a detector has too little to go on."""
_USE_ARRAYS = "Large graphs and matrices go in .npz or .mat files."


def size_of(path: Path, limit: int, cure: str = "") -> int:
    """The size of a regular file that is neither empty nor over `limit` bytes."""
    try:
        if not path.exists():
            near = (item.name for item in path.parent.glob("*"))
            raise refusal(f"{path} does not exist.", nearest(path.name, near, ""))
        if not path.is_file():
            raise refusal(f"{path} is not a regular file.", "Give the path of a file.")
        with path.open("rb") as file:
            size = file.seek(0, 2)
    except OSError as error:
        raise refusal(f"{path} cannot be opened: {error.strerror}.") from error
    if not size:
        raise refusal(f"{path.name} is empty.", "Save or export it again.")
    limits.check(path.name, size, limit, "bytes", cure)
    return size


def read_text(
    path: Path, limit: int, note: Callable[[str], None], encoding: str | None = None, key: str = ""
) -> str:
    """The text of a file, with Unix line ends. `key` is the table that may give its `encoding`."""
    data = _read_bytes(path, limit)
    limits.check_memory(path.name, limits.MEMORY_PER_TEXT_BYTE * len(data), _USE_ARRAYS)
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _implied(data)
    cure = "Save it as UTF-8" + (f", or set {key}.encoding to its code page." if key else ".")
    if not encoding and (encoding := _code_page(data)):
        note(f"{path.name} is not UTF-8, so {encoding} is assumed. Names look wrong? {cure}")
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        problem = f"byte 0x{data[error.start]:02X} is not {encoding or 'UTF-8'} text"
        raise refusal(f"{path.name}, line {line}: {problem}; unknown encoding.", cure) from error
    except (LookupError, ValueError) as error:
        raise refusal(f"{path.name}: {shown(encoding)} is not a known encoding.", cure) from error
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
    text = text.replace("\r", "\n").replace("\xa0", " ").removesuffix("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise refusal(f"{path.name}, line {line}: a NUL character; this is not plain text.", cure)
    return _FENCE.sub(r"\1\2", text)


def tidy(label: str) -> str:
    """One spelling for labels that look the same: composed accents, single spaces."""
    return " ".join(unicodedata.normalize("NFC", label).split())


def _read_bytes(path: Path, limit: int) -> bytes:
    room = limits.room_to_unpack(size_of(path, limit, _USE_ARRAYS), limit)
    data = path.read_bytes()
    if path.suffix.lower() == ".gz" or data.startswith(b"\x1f\x8b"):
        with parsing(path.name, "gzip"), gzip.open(path) as file:
            data = file.read(room + 1)
        limits.check(path.name, len(data), room, "bytes or more when unpacked", _USE_ARRAYS)
    return data


def _implied(data: bytes) -> str | None:
    """The encoding that an XML file declares, or that zero bytes give away."""
    if declared := _DECLARATION.match(data[:200]):
        return declared[1].decode()
    head = data[:400]
    for name, high in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high.count(0) > len(head) / 4:
            return name
    return None


def _code_page(data: bytes) -> str | None:
    """The likeliest Windows code page of text that is not UTF-8, nor partly so."""
    text = data.decode("utf-8", "ignore")
    invalid = len(data) - len(text.encode())
    if not invalid or b"\0" in data:
        return None
    from charset_normalizer import from_bytes

    valid = len(text) - len(text.encode("ascii", "ignore"))
    is_latin = not re.search(rb"[\x80-\xff]{4}", data)
    if valid > invalid or (valid and is_latin):  # One name could then have two spellings.
        return None
    if is_latin and invalid < _FEW_ACCENTS and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    lines = (line for line in data.splitlines() if not line.isascii())
    found = from_bytes(b"\n".join(islice(lines, 1000)), cp_isolation=_CODE_PAGES)
    best = [match for match in found if match.chaos <= found[0].chaos]
    is_western = any("cp1252" in match.could_be_from_charset for match in best)
    return best[0].encoding if best and not is_western else "cp1252"
