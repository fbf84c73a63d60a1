"""The base class with which each format writes the Options in its own keys."""

from collections.abc import Sequence
from typing import Any, ClassVar

from partwise.codecs._common._json import Object, dumps, merged, nested, without
from partwise.codecs.formats._options import EFFORTS, TOOL_MODES, AsPosted, Effort, Options
from partwise.codecs.formats._write_request import schemas
from partwise.codecs.formats._write_request.target import RequestTarget
from partwise.codecs.loss import ignore_losses

_BUDGETS = dict(zip(EFFORTS, (0, 1024, 2048, 8192, 16384, 24576, 32768), strict=True))
_OPTION_NAMES = [name for name in Options.__struct_fields__ if name != "as_posted"]


class OptionsWriter:
    """Writes the options into a body.

    A method named after an option returns the keys that say it, or None if the format has none. An option that only
    needs a name is in `paths`. What a client posted in this same format goes as it came, unless the model is known to
    refuse it.
    """

    paths: ClassVar[dict[str, str]] = {}
    max_stop_sequences: ClassVar[int | None] = None
    max_temperature: ClassVar[float] = 2
    other_sampling: ClassVar[tuple[str, ...]] = ()  # posted settings that are refused wherever temperature is

    def __init__(self, target: RequestTarget, options: Options, has_tools: bool) -> None:
        self.target = target
        self.profile = target.profile
        self.lose = target.lose
        self.options = options
        posted = options.as_posted
        self.posted = posted if posted and posted.format == target.format else AsPosted(target.format)
        self.has_tools = has_tools or bool(self.posted.tools)

    def instruction(self) -> str | None:
        """Return a system text that stands in for a schema which the model cannot be held to."""
        schema = self.options.response_schema
        if schema is None or self._takes_schema() or self.as_posted("response_schema") is not None:
            return None
        return f"Give your final answer as nothing but JSON that fits this schema: {dumps(schema)}"

    def write(self, body: Object) -> Object:
        """Return the body with the options, and with a client's other settings if it posted in this format."""
        self.body = body
        self._forward_posted()
        self.has_tools = self.declares_tools()
        self.body = self.target.finalize_body(self.body)
        # Several options depend on whether the model ends up reasoning, so that is tried first, without warnings.
        self.lose = ignore_losses()
        self.reasons = self.is_reasoning(merged(self.body, self._option_keys("reasoning")))
        self.lose = self.target.lose
        for name in _OPTION_NAMES:
            if keys := self._option_keys(name):
                self.body = merged(self.body, keys)
        for key in self.other_sampling if not self.profile.lenient else ():
            if self.body.get(key) and (why := self._why_no_sampling(key)):
                self.lose.at = f"options.{key}"
                self.body = without(self.body, key)
                self.drop_option(why)
        return self.body

    def declares_tools(self) -> bool:
        """Return whether the body declares any tool."""
        return bool(self.body.get("tools"))

    def is_reasoning(self, body: Object) -> bool:
        """Return whether a request with these keys makes the model reason."""
        return self.profile.reasons_unasked

    def _forward_posted(self) -> None:
        """Add a client's other settings and built-in tools to the body, or warn if they are another format's."""
        if (posted := self.options.as_posted) is self.posted:
            self.body = merged(self.posted.settings, self.body)
            for position, tool in self.posted.tools:
                self.body.setdefault("tools", []).insert(position, tool)
        elif posted:
            self.lose.at = ""
            for key in posted.settings if posted.missed is None else posted.missed:
                self.lose(f"it is a setting of {posted.format} alone, so it is left out", f"options.{key}")
            for position, tool in posted.tools:
                if kind := tool.get("type") or ", ".join(key for key in tool if tool[key] not in (None, [])):
                    self.lose(f"{kind} is built into {posted.format}, so it is left out", f"tools[{position}]")

    def _option_keys(self, name: str) -> Object:
        """Return the keys to send for one option, as posted or newly encoded. Warn if the format has none."""
        if (value := getattr(self.options, name)) is None:
            return {}
        self.lose.at = f"options.{name}"
        keys = self.as_posted(name)
        if keys is None and value != []:
            keys = self._encode_option(name, value)
            if keys is None:
                self.lose(f"{self.target.format} has no such setting, so it is left out")
        return keys or {}

    def as_posted(self, name: str) -> Object | None:
        """Return the keys in which the client said this option, if they can be sent again."""
        value = getattr(self.options, name)
        read, keys = self.posted.spellings.get(name, (None, None))
        if keys is None or read != value or (name == "tool_choice" and self.target.wire_name(value) != value):
            return None
        return keys if self.profile.lenient or not self.refuses(name, value, keys) else None

    def refuses(self, name: str, value: Any, keys: Object) -> bool:
        """Return whether the model refuses an option as a client spelled it."""
        match name:
            case "temperature":  # 1 is the default, which passes where no other does
                return value != 1 and bool(self._why_no_sampling(name))
            case "top_p":
                return bool(self._why_no_sampling(name)) and (value != 1 or self.conflicts_with_temperature(name))
            case "stop":
                return bool(value) and not self.profile.stop
            case "tool_choice":
                return value not in ("auto", "none") and bool(self._why_no_forcing())
            case "response_schema":
                return not self._takes_schema()
            case "reasoning":
                return value not in self.profile.efforts
        return False

    def _encode_option(self, name: str, value: Any) -> Object | None:
        """Return the keys for an option, fitted to what the model takes, or None if the format has none."""
        if name in ("tool_choice", "parallel_tool_calls") and not self.has_tools:
            return {} if value in ("auto", "none", True, False) else self.drop_option("the request has no tools")
        if name in ("temperature", "top_p") and (why := self._why_no_sampling(name)):
            return self.drop_option(why)
        if name == "stop" and not self.profile.stop:
            return self.drop_option("the model takes no stop sequences")
        if name == "reasoning" and not (self.profile.efforts or self.profile.budgets):
            warn = self.lose.advise if value in ("none", 0) else self.lose
            warn("the model has no setting for reasoning, so it is left out")
            return {}
        if name == "response_schema" and not self._takes_schema():
            where = " beside tools" if self.profile.json_answer == "without-tools" else ""
            self.lose(f"the model cannot be held to a schema{where}, so a system text asks for it")
            return self.json_mode_keys() if self.profile.json_mode else {}
        if name == "temperature" and value > self.max_temperature:
            self.lose(f"the provider takes at most {self.max_temperature}, so that is sent")
            value = self.max_temperature
        if name == "stop" and self.max_stop_sequences and len(value) > self.max_stop_sequences:
            self.lose(f"the provider takes {self.max_stop_sequences} stop sequences, so the rest are left out")
            value = value[: self.max_stop_sequences]
        if name == "tool_choice" and value not in ("auto", "none") and (why := self._why_no_forcing()):
            return self.drop_option(why)
        if name == "tool_choice" and value not in TOOL_MODES:
            if value not in self.target.wire_names:
                self.lose.advise(f"no tool is named {value!r}, so the provider is likely to refuse the request")
            return self.forced_tool_keys(self.target.wire_name(value))
        if name == "response_schema":
            value = schemas.for_answer(value, self.lose, self.target.allowance)
        if name in self.paths:
            return nested(self.paths[name], value)
        encode = getattr(self, name, None)
        return encode(value) if encode else None

    def _takes_schema(self) -> bool:
        """Return whether the model can be held to a response schema in this request."""
        return self.profile.json_answer == "schema" or not (self.profile.json_answer == "none" or self.has_tools)

    def _why_no_sampling(self, name: str) -> str | None:
        """Return why the model refuses this sampling setting, or None if it takes it."""
        if self.profile.sampling == "neither":
            return "the model takes no sampling settings (an older one, named by model=, may)"
        if self.profile.sampling != "both" and self.reasons:
            return "the model takes no sampling settings while it reasons"
        return "the model does not take it beside temperature" if self.conflicts_with_temperature(name) else None

    def conflicts_with_temperature(self, name: str) -> bool:
        """Return whether this is `top_p` beside a temperature, for a model that takes only one of them."""
        return self.profile.sampling == "one" and name == "top_p" and self.options.temperature is not None

    def _why_no_forcing(self) -> str | None:
        """Return why the model cannot be made to call a tool, or None if it can."""
        if not self.profile.forced_tools:
            return "the model cannot be made to call a tool"
        if self.reasons and not self.profile.forced_while_reasoning:
            return "the model cannot be made to call a tool while it thinks"
        return None

    def json_mode_keys(self) -> Object:
        """Return the keys that hold the answer to JSON of any shape."""
        return {}

    def forced_tool_keys(self, name: str) -> Object | None:
        """Return the keys that make the model call this tool."""
        return None

    def parallel_tool_calls(self, allowed: bool) -> Object | None:
        """Return the keys that allow or forbid parallel calls. A format without the setting always allows them."""
        return {} if allowed else None

    def truncate(self, allowed: bool) -> Object | None:
        """Return the keys that allow or forbid cutting a long prompt. A format without the setting always refuses."""
        return None if allowed else {}

    def cache(self, mode: str) -> Object:
        """Return no keys, since the encoder places the cache points once the body is whole."""
        return {}

    def drop_option(self, why: str) -> Object:
        """Warn that the current option is left out for this reason, and return no keys."""
        self.lose(f"{why}, so it is left out")
        return {}

    def nearest_effort(self, reasoning: Effort | int, among: Sequence[Effort] = ()) -> Effort:
        """Return the model's lowest effort that is at least the one asked for, or else its highest."""
        if isinstance(reasoning, int):
            asked = next((effort for effort, budget in _BUDGETS.items() if reasoning <= budget), "max")
        else:
            asked = reasoning
        among = among or self.profile.efforts
        effort = next((effort for effort in EFFORTS[EFFORTS.index(asked) :] if effort in among), among[-1])
        if effort != (reasoning or "none"):
            self.lose(f"the model has no such setting, so the effort {effort!r} is sent")
        return effort

    def disables_reasoning(self, reasoning: Effort | int) -> bool:
        """Return whether this value asks for no reasoning, and the model can do without."""
        return reasoning in ("none", 0) and "none" in self.profile.efforts

    @staticmethod
    def token_budget(reasoning: Effort | int) -> int:
        """Return the number of reasoning tokens that an effort stands for, or the number that was given."""
        return reasoning if isinstance(reasoning, int) else _BUDGETS[reasoning]
