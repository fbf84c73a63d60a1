"""Tracks whether a position in a text is inside a quotation, where a tag is only mentioned and is not a call.

Where Markdown and a model's habits differ, the reading that quotes more wins: a missed call does no harm.
"""

import re

from partwise.codecs.transforms._tool_tags.elements import ElementTracker

_TOKEN = re.compile(r'`+|~+|[\n<>"“”\\]|[^`~\n<>"“”\\]+')
_MARGIN = " \t\r>-*+.)0123456789"  # what may stand before a fence, in a list or a quotation
_MAX_MARGIN = 64
_BLOCK_QUOTE = re.compile(r"(\s*+([-*+]|\d++[.)])\s)*+\s*+>")
_BEFORE_OPENING = " \t\n([{:=*_\"'“"  # so a mark after anything else closes
_OPENING_MARKS = "`'\u2018«"
_MIN_FENCE_LENGTH = 3


def is_indented(margin: str) -> bool:
    """Return whether a line's margin has four spaces or a tab, which make it code in Markdown."""
    return "    " in margin or "\t" in margin


class QuoteTracker:
    """Tracks Markdown code, quotation marks and quoting elements in a text that comes in any pieces, holding none back.

    It cannot look ahead, so a backtick that nothing closes quotes the rest of its line, and of its paragraph if that
    line has a tag or begins with it and has no space. Any other is left in `strays`.
    """

    def __init__(self) -> None:
        self.strays: set[str] = set()
        """Runs of backticks from earlier lines, each of which opens a code span if the paragraph has another."""
        self._elements = ElementTracker()
        self._tail = "\n"
        self._mark, self._marks = "", 0  # a run of backticks or tildes, which the next piece may lengthen
        self._may_open = True  # by what stood before that run
        self._code = ""  # the run that opened the code
        self._code_margin = ""
        self._inner: set[str] = set()  # unpaired runs inside that code, which count if it is never closed
        self._is_fenced = False  # whether that code is a block whose first line is over
        self._opened_line = self._has_words = self._has_tag = False  # of code that is not yet known to be a block
        self._may_close = False  # whether this line is, so far, a closing fence
        self._margin = ""
        self._in_margin = self._is_blank = True  # of this line so far
        self._is_escaped = self._in_string = False
        self._continues_quote = False  # a block quote's paragraph goes on without the mark

    def is_quoted(self) -> bool:
        """Return whether a `<` that comes next is inside a quotation."""
        self._end_mark_run()
        return bool(self._code) or self._elements.is_quoting or self._is_quoted_in_line()

    def feed(self, text: str) -> None:
        """Update the state for the next piece of text."""
        elements = self._elements
        for token in _TOKEN.findall(text):
            if token[0] != self._mark:
                self._end_mark_run()
            tail, was_inside = (self._tail + token)[-3:], elements.name
            is_quoted = token == "<" and self._is_quoted_in_line()
            if not self._code and elements.feed(token, tail, self._is_blank, is_quoted):
                self._margin, self._in_margin, self._in_string = "", True, False  # the answer begins after a thought
            elif token == "\n":
                self._end_line()
            elif token[0] in "`~" and not (was_inside and elements.name):
                self._add_marks(token)
            else:
                self._read_plain_text(token)
            self._tail = tail
            self._is_escaped = token == "\\" and not self._is_escaped

    def skip_call(self) -> None:
        """Record that a call was taken out of the text here, which closes any element and ends the line."""
        self._elements = ElementTracker()
        self.feed("\n")

    def _is_quoted_in_line(self) -> bool:
        """Return whether an indent, a block quote, a quotation mark or a backslash quotes this position."""
        follows_mark = self._tail[-1] in _OPENING_MARKS and self._tail[-2] in _BEFORE_OPENING
        is_set_off = is_indented(self._margin) or self._continues_quote or bool(_BLOCK_QUOTE.match(self._margin))
        return is_set_off or follows_mark or self._is_escaped or self._in_string

    def _read_plain_text(self, text: str) -> None:
        """Update the margin and the state of double quotes for a token that is neither a code mark nor a newline."""
        if self._in_margin:
            rest = text.lstrip(_MARGIN)
            self._margin = (self._margin + text[: len(text) - len(rest)])[:_MAX_MARGIN]
            self._in_margin = not rest
        if not text.isspace():
            self._is_blank = self._may_close = False
        if self._code:
            if " " in text:
                self._has_words = True
            if text == "<":
                self._has_tag = True
        elif text in '"“”' and not (self._is_escaped or self._elements.name):
            self._in_string = not self._in_string and text != "”" and self._tail[-1] in _BEFORE_OPENING + ","

    def _add_marks(self, marks: str) -> None:
        """Add backticks or tildes to the current run of them, except one that a backslash escapes."""
        if self._is_escaped and not self._code:
            self._read_plain_text(marks[0])
            marks = marks[1:]
        if not self._marks:
            self._may_open = self._tail[-1] in _BEFORE_OPENING
        self._mark, self._marks = marks[:1], self._marks + len(marks)

    def _end_mark_run(self) -> None:
        """Finish a run of backticks or tildes, which may open or close a code span or a fence."""
        if not self._marks:
            return
        run, begins_line = self._mark * self._marks, self._in_margin
        if self._is_fenced:
            self._may_close = begins_line and run.startswith(self._code) and self._is_level_with_fence()
        elif run == self._code and run[0] == "`":
            self._code = ""
        elif run in self.strays and not (self._code or self._may_open):
            self.strays.remove(run)
        elif (begins_line and len(run) >= _MIN_FENCE_LENGTH) or (not self._code and run[0] == "`"):
            self._code, self._opened_line = run, begins_line
            self._has_words = self._has_tag = False
            self._code_margin, self._inner = self._margin, set()
        elif run[0] == "`":
            self._inner ^= {run}
        self._mark, self._marks = "", 0
        self._in_margin = self._is_blank = False

    def _is_level_with_fence(self) -> bool:
        """Return whether this line's margin matches the opening fence's, so that a fence here can close it.

        A fence that is deeper than the opening one, in a list or a quotation of its own, is part of the code.
        """
        margin, opening = self._margin.expandtabs(4), self._code_margin.expandtabs(4)
        is_level = len(margin) <= max(len(opening), 3) and margin.count(">") == opening.count(">")
        return is_level and not margin.strip(" >")

    def _end_line(self) -> None:
        """Open or close a fence, end a paragraph or record stray backticks at a newline, and reset the line's state."""
        is_prose = not (self._is_fenced or self._in_margin)
        if self._is_fenced:
            if self._may_close or (self._is_blank and _BLOCK_QUOTE.match(self._code_margin)):
                self._code, self._is_fenced = "", False
        elif len(self._code) >= _MIN_FENCE_LENGTH and (self._opened_line or not (self._has_words or self._has_tag)):
            self._is_fenced, is_prose = True, False  # models also open one at the end of a sentence
            self.strays.clear()
        elif self._is_blank:
            self._code = ""
            self.strays.clear()
            self._elements.end_paragraph()
        elif self._code and not (self._has_tag or (self._opened_line and not self._has_words)):
            self.strays |= {self._code, *self._inner}
            self._code = ""
        self._continues_quote = is_prose and (self._continues_quote or bool(_BLOCK_QUOTE.match(self._margin)))
        self._margin, self._in_margin, self._is_blank = "", True, True
        self._may_close = self._in_string = False
