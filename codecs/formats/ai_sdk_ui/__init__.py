"""The UI messages of the AI SDK, which `useChat` posts and reads."""
