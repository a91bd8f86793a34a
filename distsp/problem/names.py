"""Scenarios' names, without a Python object for each."""

from collections.abc import Sequence
from typing import Any

from distsp.arrays import Numbers


class Names(Sequence[str]):
    def __init__(self, items: Any, order: Numbers | None = None) -> None:
        """The `items` are numbers, text or UTF-8, and are listed in that order."""
        self._items, self._order = items, range(len(items)) if order is None else order

    def __len__(self) -> int:
        return len(self._order)

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return Names(self._items, self._order[at])
        item = self._items[self._order[at]]
        return item.decode() if isinstance(item, bytes) else str(item)
