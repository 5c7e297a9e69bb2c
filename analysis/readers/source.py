"""The bytes of a user's files: folders listed, gzip undone, and sizes held to their limits."""

import gzip
import io
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from controller.errors import InputError

MAX_FILE_BYTES = 4 * 1024**3
_GZIP_MARK = b"\x1f\x8b"
_DATA_SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".xml", ".v30", ".c30", ".s30"}


def plain_name(path: Path) -> Path:
    """The path as it was before gzip."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def files_in(paths: Iterable[Path]) -> list[Path]:
    """The files named. A folder stands for its loops.csv or, with none, for its data files."""
    files: list[Path] = []
    for path in paths:
        if not path.is_dir():
            files.append(path)
        elif (path / "loops.csv").is_file():
            files.append(path / "loops.csv")
        elif found := sorted(filter(_is_data_file, path.iterdir())):
            files += found
        else:
            raise InputError(f"{path}: this folder holds no detector files. Name the files.")
    return list(dict.fromkeys(files))


def _is_data_file(path: Path) -> bool:
    hidden = path.name.startswith((".", "~$"))
    return path.is_file() and not hidden and plain_name(path).suffix.lower() in _DATA_SUFFIXES


def too_large(path: Path | str, limit_bytes: int) -> InputError:
    return InputError(
        f"{path}: is over the limit of {limit_bytes // 1024**2:,} MiB, unpacked. "
        "Split it, or export fewer stations."
    )


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """The file's content, as a stream that can be rewound."""
    try:
        with path.open("rb") as file:
            if path.stat().st_size > MAX_FILE_BYTES:
                raise too_large(path, MAX_FILE_BYTES)
            if not file.seekable():
                raise InputError(f"{path}: is a pipe. Save the data in a file, and name that.")
            packed = file.read(2) == _GZIP_MARK
            file.seek(0)
            yield cast(IO[bytes], gzip.GzipFile(fileobj=file)) if packed else file
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: the gzip data is cut short or damaged. Copy it again.") from None
    except (OSError, io.UnsupportedOperation) as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
