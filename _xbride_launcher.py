"""Starts the `xbride` command. It is outside the package, whose very import can lack memory."""

import os
import sys


def main() -> None:
    # OpenBLAS would reserve memory for a thread on each core, and the commands use one.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    limit = _address_space()
    try:
        from xbride.cli import main as command
    except (MemoryError, ImportError, OSError, SystemError) as error:
        if (
            limit is None
            or isinstance(error, ModuleNotFoundError)
            or "XBRIDE_TRACEBACK" in os.environ
        ):
            raise
        sys.exit(
            f"xbride: error: There is not enough memory to start: 'ulimit -v' allows "
            f"{limit / 1e9:.1f} GB. Ask for 2 GB or more."
        )
    command()


def _address_space() -> int | None:
    """Its limit in bytes, if that is tight."""
    if sys.platform == "win32":
        return None
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return limit if 0 < limit < 2e9 else None
