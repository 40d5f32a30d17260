"""What the readers of all formats share: queues, classes, bad rows and notes."""

from datetime import datetime

from sites.feeds.errors import FeedError
from sites.feeds.options import ReadOptions


class Reading:
    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.notes: list[str] = []

    def note(self, sentence: str) -> None:
        self.notes.append(sentence)

    def bad_row(self, name: str, line: int, cause: str) -> None:
        """The reader skips the row and goes on. Whether that is an error is decided at the end."""
        if not self.options.skip_bad_rows:
            raise FeedError(f"{name}, line {line}: {cause}")

    def wants(self, queue: str) -> bool:
        return not self.options.queues or queue in self.options.queues

    def class_of(self, queue: str, call_class: str = "") -> str:
        """Empty if neither the file nor the options give one."""
        named = self.options.class_map
        return named.get(call_class, call_class) or named.get(queue, self.options.default_class)

    def time(self, text: str) -> float:
        """Unix seconds from an ISO or epoch time. Raises ValueError with the cause."""
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or self.options.zone).timestamp()
