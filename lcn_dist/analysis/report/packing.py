"""Data for the page's scripts."""

import base64
import json
import zlib
from typing import Any


class Packer:
    """Compresses bytes as they come, for the browser's own DecompressionStream."""

    def __init__(self) -> None:
        self._compressor = zlib.compressobj()
        self._packed = bytearray()

    def add(self, data: bytes) -> None:
        self._packed += self._compressor.compress(data)

    def finish(self) -> str:
        """As base64, which can stand in a script element whatever the data were."""
        self._packed += self._compressor.flush()
        return base64.b64encode(self._packed).decode()


def script_json(value: Any) -> str:
    # Only a < can end the script element that holds this.
    return json.dumps(value, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c")


def data_element(name: str, json_text: str) -> str:
    return f'<script type="application/json" id="{name}">{json_text}</script>'
