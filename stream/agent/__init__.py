"""A small agent loop: call the model, run its tools, and go on until it is done."""

from partwise.stream.agent._loop import Endpoint, run
from partwise.stream.agent._mcp import mcp_tools
from partwise.stream.agent._tools import Tool, ToolError, tool

__all__ = ["Endpoint", "Tool", "ToolError", "mcp_tools", "run", "tool"]
