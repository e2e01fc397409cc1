"""Compiles the kernel. It imports nothing of lspnet, as the build backend runs it on its own."""

import hashlib
import os
import platform
import shlex
import subprocess
import sys
from pathlib import Path

_FOLDER = Path(__file__).parent
_FLAGS = ["-O2", "-ffp-contract=fast", "-fno-tree-vectorize", "-fPIC", "-shared"]


def library_path() -> Path:
    """Named after its source, so that one left from another version is never loaded."""
    source = b"".join(file.read_bytes() for file in sorted(_FOLDER.glob("*.[ch]")))
    return _FOLDER / f"kernel-{platform.machine()}-{hashlib.sha256(source).hexdigest()[:12]}.so"


def build() -> Path | None:
    """The library, or None where there is no compiler for it."""
    path = library_path()
    partial = path.with_name(f"partial-{os.getpid()}.so")
    compiler = shlex.split(os.environ.get("CC") or "cc")
    try:
        subprocess.run([*compiler, *_FLAGS, _FOLDER / "kernel.c", "-o", partial], check=True)
        return partial.replace(path)
    except (OSError, subprocess.CalledProcessError) as error:
        print(f"lspnet will run on torch alone: {error}", file=sys.stderr)
        return None
