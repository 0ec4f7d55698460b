"""`KEY=VALUE` changes to a scenario, as `--set` and sweeps make them."""

import json
import re
from collections.abc import Mapping
from typing import Any

from pydantic_core import to_json

from kappagrid.errors import InputError, suggest

from .. import units
from ..schema.base import Place, name_text
from .document import parse_yaml

_LONGEST_RECORD = 10_000


def parse_value(key: str, text: str) -> object:
    return parse_yaml(text, f"the value of {key}", tuple(key.split("."))).data


def split_pairs(texts: list[str]) -> dict[str, str]:
    pairs = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not equals or not key.strip():
            raise InputError(
                f"'{text}' is not KEY=VALUE; write one such as communication.delay=50ms"
            )
        pairs[key.strip()] = value
    return pairs


def parse_changes(texts: list[str]) -> dict[str, object]:
    return {key: parse_value(key, text) for key, text in split_pairs(texts).items()}


def recorded(earlier: Mapping[str, Any], changes: Mapping[str, object]) -> dict[str, Any]:
    """All the changes as plain data, in the order in which they took effect."""
    kept = {key: value for key, value in earlier.items() if key not in changes}
    return kept | {key: _plain(value) for key, value in changes.items()}


def _plain(value: object) -> Any:
    """A long value, such as a profile, becomes the start of its text."""

    def convert(other: Any) -> object:
        return other.tolist() if hasattr(other, "tolist") else str(other)

    text = to_json(value, inf_nan_mode="strings", fallback=convert).decode()
    return json.loads(text) if len(text) <= _LONGEST_RECORD else f"{text[:100]}…"


def apply_change(data: Any, key: str, value: object, touched: dict[Place, str]) -> Any:
    """A copy of `data` with one key changed. Adds the places that it changed to `touched`.

    A list's item is picked by its name, by its position from 0, or by `*` for every item.
    """

    def descend(node: Any, words: list[str], place: Place) -> Any:
        if not words or node is None:
            touched[place] = key
        if not words:
            return value
        if isinstance(node, list):
            chosen, used = _pick(node, words, key)
            return [
                descend(item, words[used:], (*place, n)) if n in chosen else item
                for n, item in enumerate(node)
            ]
        if place[:-1] == ("buses",) and not isinstance(node, dict):
            node = {"name": node}
        if not isinstance(node := {} if node is None else node, dict):
            raise InputError(f"{key}: '{place[-1]}' is a single value, with no key '{words[0]}'")
        return node | {words[0]: descend(node.get(words[0]), words[1:], (*place, words[0]))}

    return descend(data, key.replace("[", ".").replace("]", "").split("."), ())


def _pick(items: list[Any], words: list[str], key: str) -> tuple[set[int], int]:
    """The positions that the next words pick, and how many words that took."""
    if words[0] == "*":
        return set(range(len(items))), 1
    names = [
        str(name_text(item.get("name", "") if isinstance(item, dict) else item)) for item in items
    ]
    for used in range(1, len(words) + 1):
        if (name := ".".join(words[:used])) in names:
            return {names.index(name)}, used
    if words[0].isdecimal() and int(words[0]) < len(items):
        return {int(words[0])}, 1
    choices = [name or str(n) for n, name in enumerate(names)]
    raise InputError(f"{key}: there is no item '{words[0]}'; {suggest(words[0], choices)}")


def ends(key: str, low: object, high: object) -> tuple[float, float, str]:
    """The two ends of a range as numbers in one unit."""
    try:
        (start, one), (stop, other) = units.split(low), units.split(high)
        if (start and one != other) and (stop or other):
            raise ValueError("give both ends in the same kind of unit")
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None
    return start, stop, one or other


def with_unit(value: float, unit: str) -> object:
    rounded = float(f"{value:.12g}")
    return f"{rounded:.12g} {unit}" if unit else rounded


def parse_values(key: str, text: str) -> list[object]:
    """`a,b,c`, or `LOW:HIGH:COUNT` with an optional `:log`."""
    span = re.fullmatch(r"([^:,{]+):([^:,]+):\s*(\d{1,5})\s*(:\s*log)?", text)
    if not span:
        values = parse_yaml(f"[{text}]", f"the values of {key}", tuple(key.split("."))).data
        if not values:
            raise InputError(f"{key}: give values, as in {key}=1,2,3 or {key}=LOW:HIGH:COUNT")
        return list(values)
    low, high, unit = ends(key, span[1], span[2])
    count = int(span[3])
    if count < 2 or (span[4] and low * high <= 0):
        raise InputError(
            f"{key}: a range needs a count of 2 or more, and a logarithmic one cannot hold 0"
        )
    shares = (n / (count - 1) for n in range(count))
    return [
        with_unit(
            float(f"{low * (high / low) ** x:.4g}") if span[4] else low + (high - low) * x, unit
        )
        for x in shares
    ]
