"""Where the demo prints."""

import contextlib
import io
import os
from collections.abc import Callable, Iterator
from typing import TextIO

from rich.console import Console
from rich.text import Text


class Screen(Console):
    """Prose is wrapped on a terminal only. A reader that goes away, as `head` does, is no error."""

    def __init__(self, file: TextIO, on_reader_gone: Callable[[], None]) -> None:
        if isinstance(file, io.TextIOWrapper):
            file.reconfigure(errors="replace")
        super().__init__(
            file=file, markup=False, highlight=False, emoji=False, soft_wrap=not file.isatty()
        )
        self._on_reader_gone = on_reader_gone

    def on_broken_pipe(self) -> None:
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())
        self._on_reader_gone()

    def print_to_copy(self, line: str) -> None:
        """An address or a command, which a line break would spoil."""
        self.print(f"  {line}", style="bold", soft_wrap=True)

    @contextlib.contextmanager
    def waiting(self, words: str) -> Iterator[None]:
        if self.is_interactive:
            with self.status(Text(words)):
                yield
        else:
            self.print(words)
            yield
