"""Where `partwise.stream.tracing` plugs in, so that nothing else imports it."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from partwise.stream.tracing import _Spans

spans: "_Spans | None" = None
