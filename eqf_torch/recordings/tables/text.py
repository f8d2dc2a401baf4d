"""Bytes to lines. Every text reader decodes its files here."""

import codecs
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from ...errors import Argument
from .. import limits
from ..recording import RecordingError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
ZSTD = b"\x28\xb5\x2f\xfd"
_SOLVE = "solve it with RTKLIB and give the .pos"
# What the files that are no tables start with.
_NOT_TEXT = {
    rb"PK\x03\x04": "a workbook or a zip archive; save it as CSV, or unpack it",
    rb"\xd0\xcf\x11\xe0": "a workbook; save it as CSV",
    rb"\x1f\x8b": "compressed with gzip; unpack it",
    re.escape(
        ZSTD
    ): "compressed with zstd; if it is of a ROS 2 bag, give the folder, and otherwise unpack it",
    rb"MATLAB ": "a MATLAB file; give its name the ending .mat",
    rb"#ROSBAG": "a ROS bag; read it with read_recording",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file with git lfs pull",
    rb"(?is).*\[column names\].*\[data\]": "a Racelogic VBO file, which is not read; export it as CSV, in degrees",
    rb"H Product:Blackbox": "a Blackbox log, which is not read; make a CSV file of it with blackbox_decode",
    rb".{60}RINEX VERSION": f"a RINEX file, which is not read; {_SOLVE}",
    rb"\$@": f"a Septentrio SBF file, which is not read; {_SOLVE}",
    rb"\W{0,4}<(?:\?xml|gpx|kml)": "XML, such as GPX or KML, which is not read; export it as CSV",
}
# A spreadsheet's #N/A or ##### in the first column is a damaged row, not a comment.
COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?]|#+[,;\t]\s*[-\d])|%|//|```)+")


class TextFile:
    """A text file in any common encoding and with any line ends, read a line at a time.

    ``label`` takes the place of ``path`` in messages, for a file that was unpacked from another.
    """

    def __init__(self, path: Path, encoding: str | None = None, label: Path | None = None) -> None:
        self.size = limits.check_file(path)
        self._file, self.path = path, label or path
        self.ends_in_newline = True
        with path.open("rb") as file:
            head = file.read(2**16)
        for signature, what in _NOT_TEXT.items():
            if re.match(signature, head.replace(b"\0", b"")):
                raise RecordingError(f"{self.path} is {what}")
        self.encoding = encoding or _encoding(head)
        try:
            text = head.decode(self.encoding, "replace")
        except LookupError:
            unknown = Argument("encoding", encoding)
            raise RecordingError(unknown, " is not known; try utf-8, utf-16 or cp1252") from None
        if len(re.findall("[\x01-\x08\x0e-\x19]", text)) > len(text) / 50:
            raise RecordingError(f"{self.path} is not text; export the recording as CSV")

    def lines(self) -> Iterator[str]:
        """Each line, with its line end. Once all are read, ``ends_in_newline`` is known."""
        with self._file.open(encoding=self.encoding, errors="replace") as file:
            for number, line in enumerate(iter(partial(file.readline, limits.LINE_CHARACTERS), ""), 1):
                if line[-1] != "\n":
                    # A logger that dies leaves the rest of its last block as zeros; DOS ends files with ^Z.
                    line = line.rstrip("\0\x1a")
                    if len(line) == limits.LINE_CHARACTERS:
                        raise RecordingError(
                            f"{self.path}, line {number} reaches the limit of {len(line):,} characters; "
                            "a recording has one sample on each line"
                        )
                    if not line:
                        continue
                    self.ends_in_newline = False
                yield line.lstrip("\ufeff")

    def check_size(self, width: int) -> None:
        """Refuse a file with too many lines of ``width`` values, without decoding it."""
        if self.size > min(limits.SAMPLES, limits.VALUES // max(width, 1)):
            with self._file.open("rb") as file:
                blocks = iter(partial(file.read, 2**22), b"")
                lines = sum(block.count(b"\n") or block.count(b"\r") for block in blocks)
            limits.check_size(self.path, lines, width)


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    if abs(odd.count(0) - even.count(0)) > len(even) / 2:
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # digits and separators are the same in every legacy code page
    return "utf-8"
