"""Whether a place in a text is inside Markdown code or `<think>`, where a tag is only spoken of."""

import re

_TOKEN = re.compile(r"`+|~+|\n|[^`~\n>]*>|[^`~\n>]+")
_THOUGHTS = {"<think>": "</think>", "<thinking>": "</thinking>"}
_MARGIN = " \t\r>-*+.)0123456789"  # what may stand before a fence, in a list or a quotation
_FENCE = 3


class Quoting:
    """Reads the text in any pieces, and holds none of it back.

    It cannot look ahead, so a backtick that nothing closes quotes the rest of its line, and of its paragraph if that
    line has a tag or begins with it and has no space.
    """

    def __init__(self) -> None:
        self._tail = ""
        self._thought_end = ""
        self._mark, self._marks = "", 0  # a run of backticks or tildes, which the next piece may lengthen
        self._code = ""  # the run that opened the code
        self._is_fenced = False  # whether that code is a block whose first line is over
        self._opened_line = self._has_words = self._has_tag = False  # of code that is not yet known to be a block
        self._is_nested = False  # whether a list's or a quotation's mark stood before it
        self._may_close = False  # whether this line is, so far, a closing fence
        self._in_margin = self._is_blank = True  # of this line so far

    def is_quoted(self) -> bool:
        """Whether a `<` that comes next is."""
        self._end_run()
        return bool(self._code or self._thought_end)

    def feed(self, text: str) -> None:
        for token in _TOKEN.findall(text):
            if token[0] != self._mark:
                self._end_run()
            self._tail = tail = (self._tail + token)[-16:]
            if self._thought_end:
                if tail.endswith(self._thought_end):
                    self._thought_end, self._in_margin = "", True
            elif token[0] in "`~":
                self._mark, self._marks = token[0], self._marks + len(token)
            elif token == "\n":
                self._end_line()
            else:
                self._words(token)

    def _words(self, text: str) -> None:
        self._in_margin = self._in_margin and not text.strip(_MARGIN)
        if not text.isspace():
            self._is_blank = self._may_close = False
        if self._code:
            self._has_words |= " " in text
            self._has_tag |= "<" in text
        elif text[-1] == ">":
            self._thought_end = _THOUGHTS.get(self._tail[self._tail.rfind("<") :], "")

    def _end_run(self) -> None:
        if not self._marks:
            return
        run, begins_line = self._mark * self._marks, self._in_margin
        if self._is_fenced:
            self._may_close = run.startswith(self._code) and (self._is_blank or (begins_line and self._is_nested))
        elif run == self._code and run[0] == "`":
            self._code = ""
        elif (begins_line and len(run) >= _FENCE) or (not self._code and run[0] == "`"):
            self._code, self._opened_line, self._has_words, self._has_tag = run, begins_line, False, False
            self._is_nested = begins_line and not self._is_blank
        self._mark, self._marks, self._in_margin, self._is_blank = "", 0, False, False

    def _end_line(self) -> None:
        if self._is_fenced:
            if self._may_close:
                self._code, self._is_fenced = "", False
        elif len(self._code) >= _FENCE and (self._opened_line or not (self._has_words or self._has_tag)):
            self._is_fenced = True  # models also open one at the end of a sentence
        elif self._is_blank or not (self._has_tag or (self._opened_line and not self._has_words)):
            self._code = ""
        self._may_close, self._in_margin, self._is_blank = False, True, True
