"""A small agent loop: call the model, run its tools, and go on until it is done."""

from partwise.stream.agent._calls import ASK
from partwise.stream.agent._mcp import mcp_tools
from partwise.stream.agent._model import Endpoint
from partwise.stream.agent._retry import Retry
from partwise.stream.agent._run import call, run
from partwise.stream.agent._tools import Tool, ToolError, tool

__all__ = ["ASK", "Endpoint", "Retry", "Tool", "ToolError", "call", "mcp_tools", "run", "tool"]
