"""The installed command, run as a user runs it."""

import subprocess
import sys


def rampmeter(*arguments, cwd=None):
    command = [sys.executable, "-m", "rampmeter", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
