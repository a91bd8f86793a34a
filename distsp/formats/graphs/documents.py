"""JSON documents, plain, compressed or in a zip archive, within limits of size and nesting."""

import json
import zipfile
from pathlib import Path
from typing import Any, TypeVar

from distsp.errors import InputError
from distsp.formats import text
from distsp.formats.nesting import parsed

KINDS = {
    dict: "an object",
    list: "a list",
    str: "a text",
    bool: "true or false",
    int: "a whole number",
}

Kind = TypeVar("Kind")


def read_document(path: Path) -> Any:
    return parsed(text.read_text(path, text.MOST_BYTES), json.loads, "JSON", path)


def read_members(path: Path, endings: tuple[str, ...]) -> list[Any]:
    """The archive's one document with each ending. The copies that macOS adds do not count."""
    with text.reading_bytes(str(path)), zipfile.ZipFile(path) as archive:
        members = [it for it in archive.infolist() if not Path(it.filename).name.startswith("._")]
        chosen = []
        for ending in endings:
            named = [it for it in members if it.filename.lower().endswith(ending)]
            if len(named) != 1:
                raise InputError(f"{path} must hold one file NAME{ending}, and holds {len(named)}")
            chosen += named
            text.require_size(named[0].file_size, text.MOST_BYTES, f"{named[0].filename} in {path}")
        contents = {f"{it.filename} in {path}": archive.read(it) for it in chosen}
    return [parsed(text.plain_text(it), json.loads, "JSON", at) for at, it in contents.items()]


def entry(owner: Any, key: str, kind: type[Kind], where: str, default: Kind | None = None) -> Kind:
    """An object's entry, which must be of this kind."""
    if not isinstance(owner, dict):
        raise InputError(f"{where} must be an object")
    if (value := owner.get(key, default)) is None:
        raise InputError(f"{where} lacks '{key}'")
    if kind is float:
        return number(value, f"'{key}' of {where}")  # type: ignore[return-value]
    value = int(value) if kind is int and isinstance(value, float) and value.is_integer() else value
    if type(value) is not kind:
        raise InputError(f"'{key}' of {where} must be {KINDS[kind]}")
    return value


def number(value: Any, where: str) -> float:
    if type(value) not in (int, float) or not -1e300 < value < 1e300:
        raise InputError(f"{where} must be a finite number, not {str(value)[:40]!r}")
    return float(value)
