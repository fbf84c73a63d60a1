"""Asks the provider for an answer of a given type, and parses the model's text to it."""

import re
from typing import Any

from partwise.codecs import _signals
from partwise.codecs._common import _json
from partwise.codecs._shortening.view import CORRECTION
from partwise.codecs._user_types.conversion import convert_to_type, schema_of
from partwise.codecs.assembler import Response
from partwise.codecs.events import Error, Finish
from partwise.codecs.parts import Message
from partwise.codecs.transforms._final_answer import final_text
from partwise.stream._errors.exceptions import exception_for
from partwise.stream.agent._loop import Feature, Run
from partwise.stream.agent._step import Ask, Outcome

_FENCED = re.compile(r"```\w*\n(.*)```", re.DOTALL)
# As a model that was only asked may write.
_FENCED_IN_PROSE = re.compile(r"^```\w*\n((?:(?!```).*\n)*)```", re.MULTILINE)
# How another answer would begin, in the prose around a fence. A number in brackets may be only a citation.
_OBJECT = re.compile(r"""\{\s*(?:["'}]|\w+\s*:)""")
_LIST = re.compile(r"""\[\s*(?:["'{\[\]-]|true|false|null|\d+\.)""")
_NUMBERS = re.compile(r"\[\s*\d")


class TypedAnswer(Feature):
    """Adds the type's schema to each request, parses the final answer, and sends back one that does not fit."""

    def __init__(self, type: Any, retries: int) -> None:
        if isinstance(type, dict | str):
            raise TypeError(
                "output is a type, as in output=Booking; for a JSON schema, write Options(response_schema=...)"
            )
        if retries < 0:
            raise ValueError(f"output_retries must be at least 0, not {retries}")
        self._retries = retries
        self._parse_error: ValueError | None = None  # of the step before
        self._value: list[Any] = []  # empty until an answer fits, which may be None
        self._steps: list[Response] = []  # the paused ones, whose text the next may go on with
        self._schema = schema = schema_of(type)
        self._type = type
        self.wraps_answer = "properties" not in schema  # providers want an object at the top
        if self.wraps_answer:
            inner = _json.without(schema, "$defs")
            self._schema = {"type": "object", "properties": {"value": inner}, "required": ["value"]}
            self._schema |= _json.present(additionalProperties=False, **{"$defs": schema.get("$defs")})

    def around_model(self, ask: Ask) -> Ask:
        """Add the answer's schema to each call of the model."""
        return lambda prompt, outcome: ask(prompt.amended(response_schema=self._schema), outcome)

    async def before_step(self, run: Run) -> None:
        """Add the correction for an answer that did not fit."""
        if self._parse_error:
            run.history.add(self._correction(self._parse_error))
            self._parse_error, self._retries = None, self._retries - 1

    def after_step(self, run: Run, outcome: Outcome) -> None:
        """Parse a final answer, and ask for another step if it does not fit and a retry is left."""
        steps = [*self._steps, outcome.response]
        self._steps = steps if outcome.response.paused else []
        if outcome.continues:
            return
        try:
            self._value = [self._parse(final_text(steps))]
        except ValueError as parse_error:
            self._parse_error, outcome.continues = parse_error, self._retries > 0

    def after_run(self, run: Run, ending: Finish) -> Finish:
        """Return the Finish with the typed answer. Raises OutputError if the run has ended without one."""
        if self._value:
            return _signals.with_output(ending, self._value[0])
        if run.is_paused or run.is_stop_requested:
            return ending
        never_came = f"never came: the run ended in {ending.finish_reason}"
        why = f"does not fit its type: {self._parse_error}" if self._parse_error else never_came
        raise exception_for(Error("output", f"the answer {why}"), Response())

    def _parse(self, text: str) -> Any:
        """Return the text as a value of the type. Raises ValueError with a reason that the model can act on."""
        is_bare = _json.is_json(text.encode(errors="replace"))
        whole, fenced = _FENCED.fullmatch(text.strip()), [] if is_bare else _FENCED_IN_PROSE.findall(text)
        try:
            value = _json.loads(fenced[0] if len(fenced) == 1 else whole[1] if whole else text)
        except ValueError as error:
            raise ValueError(f"it is not JSON: {error}") from None
        if self.wraps_answer and isinstance(value, dict) and value.keys() == {"value"}:
            value = value["value"]
        if len(fenced) == 1 and _has_another(_FENCED_IN_PROSE.sub("", text), value):
            raise ValueError("it has JSON both inside and outside its code fence")
        return convert_to_type(value, self._type)

    def _correction(self, reason: ValueError) -> Message:
        """Return the message that tells the model why its answer cannot be used."""
        wanted = f"Answer again, with nothing but JSON that fits this schema: {_json.dumps(self._schema)}"
        return Message.user(f"{CORRECTION}{reason}\n\n{wanted}")


def _has_another(prose: str, value: Any) -> bool:
    """Return whether the prose around a fenced value may hold the real answer, so that the value may be a draft."""
    if "```" in prose or _OBJECT.search(prose):
        return True
    if isinstance(value, list):
        may_be_numbers = not value or any(isinstance(element, int | float) for element in value)
        return bool(_LIST.search(prose) or (may_be_numbers and _NUMBERS.search(prose)))
    return any(_json.is_json(line.encode(errors="replace")) for line in prose.splitlines())
