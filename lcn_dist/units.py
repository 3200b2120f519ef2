"""Sizes and durations as people write them."""

import math
import re

from lcn_dist.errors import InputError

KiB, MiB, GiB = 2**10, 2**20, 2**30

_BYTES = {"b": 1} | {
    prefix + suffix: base ** (power + 1)
    for power, prefix in enumerate("kmgt")
    for suffix, base in (("b", 1000), ("ib", 1024), ("", 1024))
}
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_QUANTITY = r"(\d+(?:\.\d*)?|\.\d+)\s*([a-z]*)\s*"


def parse_bytes(size: str | int | float) -> int:
    """Read `1GiB`, `500MB`, Slurm's `4G` or a number of bytes."""
    if isinstance(size, str):
        match = re.fullmatch(_QUANTITY, size.strip().lower())
        value = float(match[1]) * _BYTES.get(match[2] or "b", 0) if match else 0
    else:
        value = size
    if not 1 <= value < math.inf:
        raise InputError(f"{size!r} is not an amount of memory. Write it as 512MiB or 4GiB.")
    return int(value)


def parse_seconds(duration: str | int | float) -> float:
    """Read `55m`, `1h30m`, `01:30:00` or a number of seconds."""
    seconds = 0.0
    if not isinstance(duration, str):
        seconds = duration
    elif clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", duration.strip()):
        seconds = sum(
            int(n or 0) * unit for n, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True)
        )
    elif re.fullmatch(f"(?:{_QUANTITY}){{1,4}}", text := duration.strip().lower()):
        parts = re.findall(_QUANTITY, text)
        bare = "s" if len(parts) == 1 else ""
        seconds = sum(float(n) * _SECONDS.get(unit or bare, math.nan) for n, unit in parts)
    if not seconds > 0:
        raise InputError(f"{duration!r} is not a duration. Write it as 90s, 55m or 1h30m.")
    return float(seconds)


def format_bytes(size: float) -> str:
    for unit, name in ((2**40, "TiB"), (GiB, "GiB"), (MiB, "MiB"), (KiB, "KiB")):
        if size >= unit:
            return f"{size / unit:.1f} {name}"
    return f"{size:.0f} B"


def format_seconds(seconds: float) -> str:
    """Roughly, as befits an estimate."""
    if seconds >= 5400:
        return f"{seconds / 3600:.1f} h"
    if seconds >= 90:
        return f"{seconds / 60:.0f} min"
    return f"{math.ceil(seconds)} s"
