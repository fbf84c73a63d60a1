"""The message that sends a typed answer back. It stands in the history as the user's, but the user has not spoken."""

from partwise.codecs.parts import Message, Text

CORRECTION = "Your answer cannot be used: "


def is_correction(message: Message) -> bool:
    """Return whether the message is one that sent a typed answer back to the model."""
    return any(isinstance(part, Text) and part.text.startswith(CORRECTION) for part in message.content[:1])
