"""JSON and TOML, within a limit on how deeply they are nested."""

from collections.abc import Callable
from typing import Any

from distsp.errors import InputError

MOST_DEPTH = 100
CONTAINERS = dict, list, tuple


def parsed(text: str, loads: Callable[[str], Any], language: str, label: object) -> Any:
    too_deep = InputError(f"{label} is nested more than {MOST_DEPTH} deep, which is the limit")
    try:
        document = loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"{label} is not valid {language}: {error}") from None
    level: list[Any] = [[document]]
    for _ in range(MOST_DEPTH + 1):
        members = (it.values() if isinstance(it, dict) else it for it in level)
        if not (level := [it for own in members for it in own if isinstance(it, CONTAINERS)]):
            return document
    raise too_deep
