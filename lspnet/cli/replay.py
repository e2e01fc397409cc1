"""`lspnet replay`: a recording as a Lab Streaming Layer stream."""

from collections.abc import Sequence

from lspnet.errors import UsageError

from .config import read_command, required
from .terminal import say


def main(arguments: Sequence[str]) -> None:
    options, _ = read_command("replay", arguments)
    required(options, "stream", "replay")
    if not isinstance(speed := options["speed"], int | float) or not 0 < speed < float("inf"):
        raise UsageError(f"speed={speed} is not valid. Give a number above zero.")

    from lspnet.data.config import DataConfig
    from lspnet.data.readers.files import FileSet
    from lspnet.live.replay import replay
    from lspnet.options import configure

    files = FileSet(configure(DataConfig, {**options["data"], "in_pieces": True}, "data"))
    if len(files.paths) > 1:
        raise UsageError(f"data.path holds {len(files.paths)} recordings. Name one to replay.")
    replay(files.read(files.paths[0]), str(options["stream"]), speed, say)
