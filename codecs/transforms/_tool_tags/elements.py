"""Tracks whether a position in a text is inside a quoting element: a thought, a tool's answer, HTML code or a call."""

import re

_THOUGHTS = ("think", "thinking")
_CALLS = ("tool_call", "function")  # those that were not taken as calls, and whose arguments may hold anything
_QUOTING = {
    *("tool_response", "tool_result", "tool_output", "function_response", "function_results"),
    *("pre", "code", "samp", "kbd", "tt", "blockquote", "q", "script", "style", "textarea"),
    *_THOUGHTS,
    *_CALLS,
}
_COMMENTS = {"<!--": "-->", "<![cdata[": "]]>"}
_TAG = re.compile(r"<(/?)(\w+)[\s=>]")
_MAX_TAG_HEAD = 24


class ElementTracker:
    """Tracks which quoting element is open, from the tokens outside Markdown code.

    An element quotes up to its closing tag. One that may be a mere mention, as in "the <code> tag", also ends with its
    paragraph.
    """

    def __init__(self) -> None:
        self.name = ""  # of the open element, or the end of the open comment
        self._depth = 0
        self._head = ""  # of the tag that is being read
        self._begins_line = self._is_quoted = False  # of that tag, and then of its element
        self._gap: str | None = None  # a space or a line break, while nothing else has followed the opening tag
        self._ends_with_paragraph = False

    @property
    def is_quoting(self) -> bool:
        """Whether a tag here is quoted by an element. A call directly after a bare opening call tag is not."""
        return bool(self.name) and not (self.name in _CALLS and self._gap is not None and not self._is_quoted)

    def feed(self, token: str, tail: str, begins_line: bool, is_quoted: bool) -> bool:
        """Consume a token, and return whether it ends a thought. `tail` is the text's last characters, with it."""
        if self._gap is not None:
            self._check_for_mention(token)
        if self.name in _COMMENTS.values():
            if token == ">" and tail.endswith(self.name):
                self.name = ""
        elif token == "<":
            self._head = token
            if not self.name:
                self._begins_line, self._is_quoted = begins_line, is_quoted
        elif self._head:
            self._head = head = (self._head + token[:_MAX_TAG_HEAD].lower())[:_MAX_TAG_HEAD]
            if token == ">":
                self._head = ""
                return not tail.endswith("/>") and self._read_tag(head)
            if head.startswith(tuple(_COMMENTS)) and not self.name:
                self.name = next(end for start, end in _COMMENTS.items() if head.startswith(start))
                self._head, self._ends_with_paragraph = "", self._is_quoted
        return False

    def end_paragraph(self) -> None:
        """Drop any unfinished tag, and close the open element if it lasts only to the end of its paragraph."""
        self._head = ""
        if self._ends_with_paragraph:
            self.name, self._gap = "", None

    def _read_tag(self, head: str) -> bool:
        """Open or close an element for a complete tag that begins with `head`, and return whether a thought ended."""
        tag = _TAG.match(head)
        if not tag or tag[2] not in _QUOTING:
            return False
        is_closing, name = tag.groups()
        if not (self.name or is_closing):
            self.name, self._depth = name, 1
            self._gap = None if name in _THOUGHTS else ""
            self._ends_with_paragraph = name in _CALLS
        elif name == self.name and is_closing:
            self._depth -= 1
            if not self._depth or name in _THOUGHTS:
                self.name = ""
                return name in _THOUGHTS
        elif name == self.name:
            self._depth += 1
        return False

    def _check_for_mention(self, token: str) -> None:
        """Decide from the first text after an opening tag whether the tag is only mentioned, as in prose."""
        rest = token.lstrip()
        if rest != token and self._gap != "\n":
            self._gap = token[0]
        if not rest:
            return
        gap, self._gap = self._gap, None
        is_mention = rest[0] not in "<{[" and gap != "\n" and (bool(gap) or not rest[0].isalnum())
        if self.name in _CALLS and is_mention:
            self.name = ""
        if is_mention and (self._is_quoted or not self._begins_line):
            self._ends_with_paragraph = True
