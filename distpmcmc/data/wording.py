"""Phrases that the reader's messages share."""

from collections.abc import Iterable


def listed(items: Iterable[object], most: int = 5) -> str:
    """Join as "a, b and c", cutting a long list short."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def rows_named(rows: Iterable[object]) -> str:
    unique = list(dict.fromkeys(rows))
    return f"{'row' if len(unique) == 1 else 'rows'} {listed(unique)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(cell: str) -> str:
    """A cell of the user's file, short and with control characters spelled out."""
    return repr(cell[:37] + "..." if len(cell) > 40 else str(cell))
