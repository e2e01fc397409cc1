"""Accounts for every file, person and table row of a study: it is used, or has a reason why not."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from lspnet.errors import listing

from .names import natural_order

Kind = Literal["files", "people", "rows"]
_NOUNS = {"files": "file(s)", "people": "subject(s)", "rows": "row(s)"}


@dataclass
class Ledger:
    entries: dict[Kind, dict[str, str | None]] = field(default_factory=dict)  # None if used

    def use(self, kind: Kind, name: str) -> None:
        self.entries.setdefault(kind, {})[name] = None

    def skip(self, kind: Kind, name: str, reason: str) -> None:
        """What is used anywhere counts as used, and otherwise the first reason holds."""
        self.entries.setdefault(kind, {}).setdefault(name, reason)

    def summary(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for kind, entries in self.entries.items():
            unused: dict[str, list[str]] = {}
            for name, reason in entries.items():
                if reason:
                    unused.setdefault(reason, []).append(name)
            found[kind] = {
                "n_found": len(entries),
                "n_used": len(entries) - sum(map(len, unused.values())),
                "unused": {reason: natural_order(names) for reason, names in unused.items()},
            }
        return found

    def warnings(self) -> list[str]:
        return [
            f"Skipped {len(names)} {_NOUNS[kind]}, {reason}: {listing(names, 8)}."
            for kind, account in self.summary().items()
            for reason, names in account["unused"].items()
        ]


def counts_used(summary: Mapping[str, Any]) -> str:
    return listing(f"{own['n_used']} of {own['n_found']} {kind}" for kind, own in summary.items())
