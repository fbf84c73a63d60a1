"""The Stream: how its items flow, who closes what, and how a source becomes one."""
