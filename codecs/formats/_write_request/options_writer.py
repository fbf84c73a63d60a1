"""The base of each format's spelling of the options."""

from typing import Any, ClassVar

from partwise.codecs._common._json import Object, merged, nested
from partwise.codecs.formats._write_request import schemas
from partwise.codecs.formats._write_request.options import EFFORTS, TOOL_MODES, AsPosted, Effort, Options
from partwise.codecs.formats._write_request.target import Target

_BUDGETS = dict(zip(EFFORTS, (0, 1024, 2048, 8192, 16384, 24576, 32768), strict=True))


class OptionsWriter:
    """A method for each option gives the keys that say it, or None. One that only needs a name is in `paths`."""

    paths: ClassVar[dict[str, str]] = {}
    most_stops: ClassVar[int | None] = None
    hottest: ClassVar[float] = 2

    def __init__(self, target: Target, options: Options, body: Object) -> None:
        self.target = target
        self.profile = target.profile
        self.lose = target.lose
        self.options = options
        self.body = body

    def write(self) -> Object:
        posted = self.options.as_posted
        spellings = self._pass_on(posted) if posted else {}
        self.has_tools = self.declares_tools()
        self.body = self.target.finished(self.body)
        for name in Options.__struct_fields__[:-1]:
            self.lose.at, value = f"options.{name}", getattr(self.options, name)
            if name in spellings and spellings[name][0] == value and not self._is_renamed(name, value):
                self.body = merged(self.body, spellings[name][1])
            elif value not in (None, []):
                if (said := self._spell(name, value)) is None:
                    self.lose(f"{self.target.format} has no such setting, so it is left out")
                self.body = merged(self.body, said or {})
        return self.body

    def declares_tools(self) -> bool:
        return bool(self.body.get("tools"))

    def _is_renamed(self, name: str, value: Any) -> bool:
        return name == "tool_choice" and value is not None and self.target.wire_name(value) != value

    def _pass_on(self, posted: AsPosted) -> dict[str, tuple[Any, Object]]:
        if posted.format == self.target.format:
            self.body = merged(posted.settings, self.body)
            for position, tool in posted.tools:
                self.body.setdefault("tools", []).insert(position, tool)
            return posted.spellings
        self.lose.at = ""
        for key in posted.settings:
            self.lose(f"it is a setting of {posted.format} alone, so it is left out", f"options.{key}")
        for position, tool in posted.tools:
            self.lose(f"{tool.get('type')} is built into {posted.format}, so it is left out", f"tools[{position}]")
        return {}

    def _spell(self, name: str, value: Any) -> Object | None:
        if name in ("tool_choice", "parallel_tool_calls") and not self.has_tools:
            return {} if value in ("auto", "none", True, False) else self.refuse("the request has no tools")
        if name in ("temperature", "top_p") and (why := self._why_no_sampling(name)):
            return self.refuse(why)
        if name == "temperature" and value > self.hottest:
            self.lose(f"the provider takes at most {self.hottest}, so that is sent")
            value = self.hottest
        if name == "stop" and self.most_stops and len(value) > self.most_stops:
            self.lose(f"the provider takes {self.most_stops} stop sequences, so the rest are left out")
            value = value[: self.most_stops]
        if name == "tool_choice" and value not in ("auto", "none") and (why := self.why_no_forcing()):
            return self.refuse(why)
        if name == "tool_choice" and value not in TOOL_MODES:
            if value not in self.target.wire_names:
                self.lose.advise(f"no tool is named {value!r}, so the provider is likely to refuse the request")
            return self.chosen_tool(self.target.wire_name(value))
        if name == "response_schema":
            value = schemas.for_answer(value, self.lose, self.target.allowance)
        if name in self.paths:
            return nested(self.paths[name], value)
        spell = getattr(self, name, None)
        return spell(value) if spell else None

    def _why_no_sampling(self, name: str) -> str | None:
        sampling, reasoning = self.profile.sampling, self.options.reasoning
        if sampling == "neither" or (sampling == "unless-reasoning" and reasoning not in ("none", 0)):
            return "the model takes no sampling settings; name an older one with model="
        if sampling == "one" and reasoning not in (None, "none", 0):
            return "the model takes no sampling settings while it reasons"
        if sampling == "one" and name == "top_p" and self.options.temperature is not None:
            return "the model does not take it beside temperature"
        return None

    def why_no_forcing(self) -> str | None:
        return None if self.profile.forced_tools else "the model cannot be made to call a tool"

    def chosen_tool(self, name: str) -> Object | None:
        """The keys that make the model call this tool."""
        return None

    def parallel_tool_calls(self, allowed: bool) -> Object | None:
        """A format without the setting always allows them."""
        return {} if allowed else None

    def refuse(self, why: str) -> Object:
        self.lose(f"{why}, so it is left out")
        return {}

    def effort(self, reasoning: Effort | int, least: Effort = "none") -> Effort:
        """The nearest effort that the model has."""
        if isinstance(reasoning, int):
            asked = next((effort for effort, budget in _BUDGETS.items() if reasoning <= budget), "max")
        else:
            asked = reasoning
        rank = max(map(EFFORTS.index, (asked, least, self.profile.least_effort)))
        effort = EFFORTS[min(rank, EFFORTS.index(self.profile.top_effort))]
        if effort != (reasoning or "none"):
            self.lose(f"the model has no such setting, so the effort {effort!r} is sent")
        return effort

    @staticmethod
    def budget(reasoning: Effort | int) -> int:
        return reasoning if isinstance(reasoning, int) else _BUDGETS[reasoning]
