"""The UI messages of the AI SDK, which `useChat` posts and reads."""

MESSAGE_PART = "partwise.message"
RESULT_PART = "partwise.tool-result"
