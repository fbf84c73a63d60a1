"""The caller's history, which they may add to while a step is under way."""

from partwise.codecs.parts import Message


class History:
    """What the run adds goes right after what the model has read, and so before anything that has come since."""

    def __init__(self, messages: list[Message]) -> None:
        self.messages = messages
        self._read: list[Message] = []  # and what the run has added to that

    def read(self) -> list[Message]:
        """A copy, for a request."""
        self._read = list(self.messages)
        return self._read.copy()

    def add(self, message: Message) -> None:
        if not message.content:
            return
        if (end := self._end()) < len(self.messages):
            self.messages.insert(end, message)
        else:
            self.messages.append(message)
        self._read.append(message)

    def with_added(self, message: Message) -> list[Message]:
        """A copy, as `add` would leave it."""
        messages, end = list(self.messages), self._end()
        return [*messages[:end], message, *messages[end:]]

    def has_unread_user(self) -> bool:
        return any(self.messages[at].role == "user" for at in range(self._end(), len(self.messages)))

    def _end(self) -> int:
        """Of what was read. The caller may have taken messages out, or put some in, before that."""
        messages, count = self.messages, len(self._read)
        if not count or (count <= len(messages) and messages[count - 1] is self._read[-1]):
            return count
        places = (at + 1 for at in reversed(range(len(messages))) if messages[at] is self._read[-1])
        return next(places, len(messages))
