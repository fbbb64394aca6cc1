"""One copy of the 235 MB that Copilot CLI would otherwise unpack into every trial's home."""

import os
import subprocess
import tempfile
import threading
from pathlib import Path

import platformdirs

CACHE_VARIABLE = "COPILOT_PKG_CACHE_HOME"


class Unpacked:
    """Trials can only read the copy, so none can change what the next one runs."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._folders: dict[str, Path | None] = {}

    def prepare(self, program: str) -> Path | None:
        """The folder with the program's files, or None if they could not be put there."""
        with self._lock:
            if program not in self._folders:
                self._folders[program] = _unpack(program)
            return self._folders[program]

    def prepared(self, program: str) -> Path | None:
        return self._folders.get(program)


def _unpack(program: str) -> Path | None:
    folder = (platformdirs.user_cache_path("skilltrial") / "copilot").resolve()
    with tempfile.TemporaryDirectory(prefix="skilltrial-copilot-") as home:
        env = {
            "PATH": os.environ.get("PATH", os.defpath),
            "HOME": home,
            CACHE_VARIABLE: str(folder),
        }
        try:
            subprocess.run(
                (program, "--no-auto-update", "--version"),
                env=env,
                cwd=home,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=120,
                check=True,
            )
        except (OSError, subprocess.SubprocessError):
            return None
    return folder if folder.is_dir() else None
