"""A small agent loop: call the model, run its tools, and go on until it is done."""

from partwise.stream.agent._features.approvals import ASK
from partwise.stream.agent._features.context import Context
from partwise.stream.agent._features.retry import Retry
from partwise.stream.agent._run import Endpoint, Step, call, run
from partwise.stream.agent._tools.mcp import mcp_tools
from partwise.stream.agent._tools.tool import Tool, ToolError, tool

__all__ = ["ASK", "Context", "Endpoint", "Retry", "Step", "Tool", "ToolError", "call", "mcp_tools", "run", "tool"]
