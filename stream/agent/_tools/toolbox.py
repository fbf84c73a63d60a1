"""Holds a run's tools, and its rules for them."""

from collections.abc import Awaitable, Callable, Iterable
from typing import Any

from partwise.codecs._arguments.checks import as_list, check_type
from partwise.codecs.content import ToolCall
from partwise.codecs.request import ToolDefinition
from partwise.stream.agent._tools.tool import Tool, tool

AnyTool = Tool | ToolDefinition | Callable[..., Any]
OnToolError = Callable[[ToolCall, Exception], str | Awaitable[str | None] | None]


class Toolbox:
    """A run's tools by name, with the rules for running them. A bare definition is a tool that the client runs."""

    def __init__(
        self, on_error: OnToolError | None = None, max_concurrency: int | None = None, eager_results: bool = False
    ) -> None:
        if max_concurrency is not None and max_concurrency < 1:
            raise ValueError(f"max_concurrency must be at least 1, not {max_concurrency}")
        check_type("on_tool_error", on_error, Callable, "a_function")
        self.on_error, self.max_concurrency, self.eager_results = on_error, max_concurrency, eager_results
        self.given: list[AnyTool] = []
        self.by_name: dict[str, Tool | ToolDefinition] = {}
        self.sources: dict[str, AnyTool] = {}  # the same tools, as they were given
        self.declared: list[ToolDefinition] = []
        self.names = "none"  # for a model that calls another

    def fill(self, tools: Iterable[AnyTool]) -> None:
        """Replace all the tools by these. Raises ValueError if two have one name."""
        by_name: dict[str, Tool | ToolDefinition] = {}
        sources: dict[str, AnyTool] = {}
        tools = list(as_list("tools", tools, "[function]"))
        for given in tools:
            known = _as_tool(given)
            if by_name.setdefault(name := _definition(known).name, known) is not known:
                raise ValueError(f"two tools are named {name!r}")
            sources[name] = given
        self.sources = sources
        self.given, self.by_name, self.names = tools, by_name, ", ".join(by_name) or "none"
        # In place, since the stages after a run hold this list too.
        self.declared[:] = [_definition(one) for one in by_name.values() if not isinstance(one, Tool) or one.declared]

    def with_tools(self, tools: Iterable[AnyTool]) -> "Toolbox":
        """Return a toolbox that has these tools and the same rules."""
        other = Toolbox(self.on_error, self.max_concurrency, self.eager_results)
        other.fill(tools)
        return other


def _as_tool(given: AnyTool) -> Tool | ToolDefinition:
    """Return a function as a Tool, and a Tool or a definition as it is."""
    if isinstance(given, Tool | ToolDefinition):
        return given
    if not callable(given):
        raise TypeError(
            f"a tool is a function, not {type(given).__name__}; write tools=[wind], uncalled, or for a schema of "
            "your own agent.Tool(request.ToolDefinition(name, description, schema), call)"
        )
    return tool(given)


def _definition(known: Tool | ToolDefinition) -> ToolDefinition:
    """Return a Tool's definition, or the bare definition itself."""
    return known.definition if isinstance(known, Tool) else known
