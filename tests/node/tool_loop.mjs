// Runs the class behind useChat against argv[2], answering each call and sending the results back by itself.
import { AbstractChat, DefaultChatTransport, lastAssistantMessageIsCompleteWithToolCalls } from "ai";
import { chatState } from "./state.mjs";

const MOST_REQUESTS = 5;
let requests = 0;

const chat = new AbstractChat({
  state: chatState(),
  transport: new DefaultChatTransport({ api: process.argv[2], fetch: (...request) => (requests++, fetch(...request)) }),
  sendAutomaticallyWhen: (chat) => requests < MOST_REQUESTS && lastAssistantMessageIsCompleteWithToolCalls(chat),
  onToolCall: ({ toolCall }) => void chat.addToolOutput({ toolCallId: toolCall.toolCallId, output: "low" }),
});

process.once("beforeExit", () => console.log(JSON.stringify({ requests, status: chat.status })));
await chat.sendMessage({ text: "Hi" });
