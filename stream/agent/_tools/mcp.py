"""Makes Tools of an MCP session's tools. The session is known by its methods, so the mcp package is not imported."""

import inspect
from functools import partial
from typing import Any

import msgspec

from partwise.codecs import content, mcp, parts
from partwise.codecs._common._json import Object, field_of
from partwise.codecs.convert import convert
from partwise.codecs.formats._write_request.media import link_as_text
from partwise.codecs.request import ToolDefinition
from partwise.stream.agent._tools.results import as_output
from partwise.stream.agent._tools.tool import Tool, ToolError

_MAX_PAGES, _MAX_TOOLS = 1000, 20_000


async def mcp_tools(session: Any, *, prefix: str = "") -> list[Tool]:
    """Return the tools of an MCP server, to give to a run.

    A tool whose `_meta.ui.visibility` does not list "model" is for the server's own page, and is left out.

    Args:
        session: A connected `mcp.ClientSession` or `mcp.Client`.
        prefix: Goes before each tool's name, to keep two servers' names apart.

    Raises:
        ValueError: If the server's list of tools has no end.
    """
    tools: list[Tool] = []
    cursor, followed = None, set[str]()
    while len(followed) < _MAX_PAGES and len(tools) < _MAX_TOOLS:
        page = _as_json(await _list_page(session, cursor))
        for listed in filter(_is_for_the_model, page["tools"]):
            definition = ToolDefinition(prefix + listed["name"], listed.get("description", ""), listed["inputSchema"])
            tools.append(Tool(definition, partial(_call, session, listed["name"])))
        if not (cursor := page.get("nextCursor")):
            return tools
        if cursor in followed:
            raise ValueError(f"the MCP server's list of tools has no end: it gave the cursor {cursor!r:.80} twice")
        followed.add(cursor)
    raise ValueError(f"the MCP server's list of tools has no end within {_MAX_PAGES} pages or {_MAX_TOOLS} tools")


def _is_for_the_model(listed: Object) -> bool:
    """Tell whether MCP Apps (mcp's server/apps.py) lets the model see a tool, which by default it does."""
    visibility = field_of(field_of(listed, "_meta", dict), "ui", dict).get("visibility")
    return visibility in (None, "model") or (isinstance(visibility, list) and "model" in visibility)


async def _list_page(session: Any, cursor: str | None) -> Any:
    """Request one page of the server's tools, in the way that this kind of session takes a cursor."""
    if cursor is None:
        return await session.list_tools()
    if "cursor" in inspect.signature(session.list_tools).parameters:
        return await session.list_tools(cursor=cursor)
    return await session.list_tools(params={"cursor": cursor})


def _as_json(model: Any) -> Any:
    """Return one of the mcp package's models as it is on the wire."""
    return model.model_dump(mode="json", by_alias=True, exclude_none=True)


async def _call(session: Any, name: str, input: Any) -> content.ToolOutput:
    """Call a tool on the server, and return its result as the model gets it."""
    if not isinstance(input, dict):
        raise ToolError(f"Invalid input for {name}: expected an object")
    result = _as_json(await session.call_tool(name, input))
    blocks = msgspec.convert(result.get("content", []), list[mcp.ContentBlock])
    said = convert([_readable(block) for block in blocks], "parts").items
    texts = [part.text for part in said if isinstance(part, parts.Text)]
    if result.get("isError"):
        return content.ErrorTextOutput("\n\n".join(texts) or f"{name} failed.")
    if not said and "structuredContent" in result:
        return content.JsonOutput(result["structuredContent"])
    return as_output("\n\n".join(texts) if len(texts) == len(said) else said)


def _readable(block: mcp.ContentBlock) -> mcp.ContentBlock:
    """Return the block, or for a link, which only an MCP client could follow, a text that names it."""
    if not isinstance(block, mcp.ResourceLink):
        return block
    return mcp.TextContent(
        "\n".join(filter(None, [link_as_text(block.uri, block.name, block.mime_type), block.description]))
    )
