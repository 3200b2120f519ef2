"""Tasks on the caller's own thread, for queries that take less time than starting another would."""

from collections.abc import Callable, Sequence
from typing import Any

from lcn_dist.runtime.base import Item, Result, Runtime, total_of
from lcn_dist.storage.location import Location


class InlineRuntime(Runtime):
    """It reports no progress."""

    in_process = True
    workers = 1
    threads = 1

    def __init__(self, memory_limit: int) -> None:
        super().__init__()
        self.memory_limit = memory_limit

    def map(
        self,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        stage: str = "",
        places: Sequence[str] = (),
    ) -> list[Result]:
        return [task(item) for item in items]

    def reduce(
        self,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        combine: Callable[[Result, Result], Result],
        stage: str = "",
        places: Sequence[str] = (),
        then: Callable[[Result], Any] | None = None,
    ) -> Any:
        return total_of(map(task, items), combine, then)

    def on_every_worker(self, function: Callable[[], Any]) -> None:
        function()

    def require_visible(self, file: Location, remedy: str = "") -> None:
        """The caller sees whatever the caller sees."""
