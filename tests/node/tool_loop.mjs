// Runs the class behind useChat against argv[2], answering each call and sending the results back by itself.
import { AbstractChat, DefaultChatTransport, lastAssistantMessageIsCompleteWithToolCalls } from "ai";

const MOST_REQUESTS = 5;
let requests = 0;

// As in React, the state holds copies, so it has only what the stream has published.
const state = {
  status: "ready",
  messages: [],
  snapshot: (value) => structuredClone(value),
  pushMessage: (message) => (state.messages = [...state.messages, structuredClone(message)]),
  popMessage: () => (state.messages = state.messages.slice(0, -1)),
  replaceMessage: (index, message) => (state.messages = state.messages.with(index, structuredClone(message))),
};
const chat = new AbstractChat({
  state,
  transport: new DefaultChatTransport({ api: process.argv[2], fetch: (...request) => (requests++, fetch(...request)) }),
  sendAutomaticallyWhen: (chat) => requests < MOST_REQUESTS && lastAssistantMessageIsCompleteWithToolCalls(chat),
  onToolCall: ({ toolCall }) => void chat.addToolOutput({ toolCallId: toolCall.toolCallId, output: "low" }),
});

process.once("beforeExit", () => console.log(JSON.stringify({ requests, status: chat.status })));
await chat.sendMessage({ text: "Hi" });
