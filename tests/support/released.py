"""Earlier releases of Outlast, taken from this repository's history and installed as users installed them.

As a program, it unpacks the source of each, and prints a line of its version and its folder.
"""

import fcntl
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
_CACHE = CHECKOUT / ".venv-releases"


def _run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))}\n{done.stdout}{done.stderr}")


@contextmanager
def _making(folder):
    """Gives whether the folder has yet to be made. One that an interrupted run left is made again."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with Path(f"{folder}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        finished = folder / ".finished"
        if not finished.exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
        yield not finished.exists()
        finished.touch()


@dataclass
class Released:
    version: str
    commit: str

    def __str__(self):
        return self.version

    @cached_property
    def source(self):
        folder = _CACHE / self.commit / "source"
        with _making(folder) as is_missing:
            if is_missing:
                archive = folder.with_suffix(".tar")
                # With a checkout's file modes, an image of it shares the layers of unchanged dependencies.
                git = ("git", "-C", CHECKOUT, "-c", "tar.umask=022")
                try:
                    _run(*git, "archive", "--output", archive, self.commit)
                except RuntimeError as error:
                    raise RuntimeError(
                        f"release {self.version} is commit {self.commit}, which git cannot read here. "
                        f"In a shallow clone, run `git fetch --unshallow`.\n{error}"
                    ) from None
                _run("tar", "--extract", "--file", archive, "--directory", folder)
                archive.unlink()
        return folder

    @property
    def chart(self):
        return self.source / "charts" / "outlast"

    @cached_property
    def prefix(self):
        """A virtual environment that holds the release, with the libraries that it pinned."""
        folder = _CACHE / self.commit / sys.implementation.cache_tag
        with _making(folder) as is_missing:
            if is_missing:
                uv = (sys.executable, "-m", "uv")
                pins = self.source / "requirements.lock"
                _run(*uv, "venv", "--python", sys.executable, folder)
                _run(*uv, "pip", "install", "--python", folder, "--constraint", pins, self.source)
        return folder

    @property
    def python(self):
        return self.prefix / "bin" / "python"

    @property
    def outlast(self):
        return self.prefix / "bin" / "outlast"

    @property
    def environment(self):
        """This process's variables, but for those that could lead the release to other code or servers."""
        return {k: v for k, v in os.environ.items() if not k.startswith(("PYTHONPATH", "OUTLAST", "OTEL"))}


RELEASES = [
    Released("0.1.0", "5df20335403ec1a8cf8875510140873c9f2f4e70"),
]

if __name__ == "__main__":
    for release in RELEASES:
        print(release.version, release.source)
