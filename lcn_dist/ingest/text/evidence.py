"""What the values in columns say about them."""

import re

_ZERO = re.compile(r"[-+]?0+([.,]0*)?([eE][-+]?0+)?|false|no", re.IGNORECASE)


def is_zero(value: str) -> bool:
    return _ZERO.fullmatch(value) is not None
