"""Words for messages."""


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """As in "1 file" and "1,200 files"."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {plural or noun + 's'}"
