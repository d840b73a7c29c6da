"""Words for messages."""

from collections.abc import Sequence


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """As in "1 file" and "1,200 files"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {plural or noun + 's'}"


def joined(words: Sequence[str], last: str = "and") -> str:
    """As in "1, 2 and 3"."""
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} {last} {words[-1]}"


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves "CRPS" and "hPa" as they are."""
    return text[:1].upper() + text[1:]
