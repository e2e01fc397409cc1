"""Stages from other packages, which name their module under the entry point `lspnet.stages`."""

from functools import cache
from importlib.metadata import entry_points

from lspnet.errors import UsageError


@cache
def load_plugins() -> None:
    """Importing a module registers its stages. Only an installed package can name one."""
    for entry in entry_points(group="lspnet.stages"):
        try:
            entry.load()
        except Exception as error:
            raise UsageError(
                f"The plugin {entry.name} ({entry.value}) did not import: {error}. Mend or "
                "uninstall its package."
            ) from error
