"""The base for formats that take system text apart, and then user and assistant turns in alternation."""

from abc import abstractmethod
from collections.abc import Iterator
from itertools import groupby
from typing import ClassVar

from msgspec import Struct

from partwise.codecs._common._json import Object
from partwise.codecs.formats._write_request.encoder import Encoder
from partwise.codecs.formats._write_request.turns import Turn

FAILED = "The tool failed."  # an error result may not be empty
_NO_ANSWER = "(No answer.)"


class WireMessage(Struct, gc=False):
    """One message on the wire, and the last turn that went into it."""

    role: str
    blocks: list[Object]
    turn: Turn


def append_blank_text(blocks: list[Object], blanks: dict[int, list[str]]) -> None:
    """Append blank texts to the blocks before them. They are gathered by index first, to copy each text once."""
    for at, pieces in blanks.items():
        blocks[at]["text"] += "".join(pieces)


class AlternatingEncoder(Encoder):
    """An encoder that merges turns into alternating user and assistant messages."""

    # Where endings must be mended, the types of the blocks of reasoning, or their keys if blocks have no type.
    reasoning_blocks: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def blocks(self, turn: Turn) -> list[Object]:
        """Return the blocks of one user, assistant or tool turn."""

    @abstractmethod
    def text_blocks(self, text: str) -> Iterator[Object]:
        """Yield the blocks for a text, and for the cache control of the current part."""

    def may_open_conversation(self, block: Object) -> bool:
        """Return whether a conversation may begin with this block of the assistant's."""
        return False

    def alternate(self, turns: list[Turn]) -> tuple[list[Object], list[WireMessage]]:
        """Return the leading system blocks, and the messages with neighbours of the same role merged."""
        system: list[Object] = []
        messages: list[WireMessage] = []
        held: list[WireMessage] = []  # system messages, which must stand between the user and the assistant
        for turn in turns:
            if turn.role == "system" and messages:
                if (blocks := self.blocks(turn)) or self.message_fields(turn):
                    held.append(WireMessage("system", blocks, turn))
            elif turn.role == "system":
                system += (block for text in self.system_texts(turn) for block in self.text_blocks(text))
            elif blocks := self.blocks(turn):
                role = "assistant" if turn.role == "assistant" else "user"
                if role == "assistant" and (held or not (messages or self.may_open_conversation(blocks[0]))):
                    self.ensure_user_turn(messages, held, turn)
                if messages and (last := messages[-1]).role == role:
                    if role == "assistant" and self.reasoning_blocks:
                        self._keep_ending(last, blocks[0])
                    last.blocks += blocks
                    last.turn = turn
                else:
                    messages.append(WireMessage(role, blocks, turn))
        if held or (turns and not messages):
            self.ensure_user_turn(messages, held, turns[-1])
        return system, messages

    def ensure_user_turn(self, messages: list[WireMessage], held: list[WireMessage], turn: Turn) -> None:
        """Insert a short user message unless the last is the user's, then append the `held` system messages."""
        if not messages or messages[-1].role != "user":
            self.lose.at = turn.path
            when = "here" if messages else "first"
            self.lose(f"the provider wants the user to speak {when}, so a short user turn is put in")
            messages.append(WireMessage("user", list(self.text_blocks("Go on." if messages else "Begin.")), turn))
        for _, (first, *rest) in groupby(held, key=lambda message: self.message_fields(message.turn)):
            first.blocks += (block for message in rest for block in message.blocks)
            messages.append(first)
        held.clear()

    def fix_endings(self, messages: list[WireMessage]) -> None:
        """Fix the endings that Claude refuses: reasoning at the end of a message, or white space in the last."""
        for message in messages[:-1]:
            if message.role == "assistant" and self._is_reasoning(message.blocks[-1]):
                message.blocks += self.text_blocks(_NO_ANSWER)
        if not messages or (last := messages[-1]).role != "assistant":
            return
        self._drop_last_reasoning(last)
        if not (final := _last_block(last)):
            messages.pop()
        elif isinstance(final.get("text"), str):
            final["text"] = final["text"].rstrip()
            if not self.profile.prefill:
                self.lose.advise("this model does not go on from the assistant's text; end with the user's turn")

    def _keep_ending(self, message: WireMessage, following: Object) -> None:
        """Give a turn that the model continued the same ending that it was sent with when it was the last."""
        if self._is_reasoning(following):  # anything else may be the rest of the same answer, which needs it
            self._drop_last_reasoning(message)
        if isinstance(text := (final := _last_block(message)).get("text"), str):
            final["text"] = text.rstrip()
            if isinstance(following.get("text"), str):
                following["text"] = text[len(final["text"]) :] + following["text"]

    def _drop_last_reasoning(self, message: WireMessage) -> None:
        """Remove the reasoning blocks at the end of the message, with a warning."""
        self.lose.at = message.turn.path
        while message.blocks and self._is_reasoning(message.blocks[-1]):
            self.lose("the provider cannot go on from reasoning that nothing follows, so it is left out")
            message.blocks.pop()

    def _is_reasoning(self, block: Object) -> bool:
        return block.get("type", next(iter(block), "")) in self.reasoning_blocks


def _last_block(message: WireMessage) -> Object:
    """Return the message's last block that is not a cache point, or an empty object."""
    return next((block for block in reversed(message.blocks) if "cachePoint" not in block), {})
