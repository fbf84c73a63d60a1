"""Adds a run's turns to the caller's history, to which the caller may also add while a step is under way."""

from partwise.codecs.parts import Message


class History:
    """Files what the run adds right after what the model has read, and so before anything that has come since."""

    def __init__(self, messages: list[Message]) -> None:
        self.messages = messages
        self._read: list[Message] = []  # and what the run has added to that

    def read(self) -> list[Message]:
        """Return a copy of the messages for a request, and note that the model has read them."""
        self._read = list(self.messages)
        return self._read.copy()

    def add(self, message: Message) -> None:
        """Insert a message after those that the model has read, unless it is empty."""
        if not message.content:
            return
        if (end := self._end()) < len(self.messages):
            self.messages.insert(end, message)
        else:
            self.messages.append(message)
        self._read.append(message)

    def with_added(self, message: Message) -> list[Message]:
        """Return a copy of the messages as `add` would leave them."""
        messages, end = list(self.messages), self._end()
        return [*messages[:end], message, *messages[end:]]

    def has_unread_user(self) -> bool:
        """Return whether the user has said something since the last request."""
        return any(self.messages[at].role == "user" for at in range(self._end(), len(self.messages)))

    def _end(self) -> int:
        """Return the index after the last message that was read. The caller may have changed those before it."""
        messages, count = self.messages, len(self._read)
        if not count or (count <= len(messages) and messages[count - 1] is self._read[-1]):
            return count
        places = (at + 1 for at in reversed(range(len(messages))) if messages[at] is self._read[-1])
        return next(places, len(messages))
