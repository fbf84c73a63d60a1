// A page on the class behind useChat. Reads {api, messages, actions} from stdin, and prints the page after each action.
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import * as ai from "ai";
import { chatState } from "./state.mjs";

const MOST_REQUESTS = 8;
const { api, messages, actions } = await json(process.stdin);
const ran = [];
let requests = 0;

const isComplete = (chat) =>
  ai.lastAssistantMessageIsCompleteWithApprovalResponses(chat) || ai.lastAssistantMessageIsCompleteWithToolCalls(chat);
const chat = new ai.AbstractChat({
  id: "chat",
  state: chatState(messages),
  transport: new ai.DefaultChatTransport({ api, fetch: (...request) => (requests++, fetch(...request)) }),
  sendAutomaticallyWhen: (chat) => requests < MOST_REQUESTS && isComplete(chat),
  onToolCall({ toolCall: { toolName, toolCallId } }) {
    if (toolName !== "locate") return;
    ran.push(toolCallId);
    void chat.addToolOutput({ toolCallId, output: "Bodø" });
  },
});

const asking = () => chat.messages.flatMap((m) => m.parts).find((part) => part.state === "approval-requested");
const doers = {
  look: () => {},
  say: (text) => chat.sendMessage({ text }),
  submit: () => chat.sendMessage(),
  approve: () => chat.addToolApprovalResponse({ id: asking().approval.id, approved: true }),
  deny: (reason) => chat.addToolApprovalResponse({ id: asking().approval.id, approved: false, reason }),
  regenerate: () => chat.regenerate(),
  resume: () => chat.resumeStream(),
  async stopAt(text) {
    void chat.sendMessage({ text: "Hi" });
    while (!JSON.stringify(chat.messages).includes(text)) await sleep(5);
    await chat.stop();
  },
};

const pages = [];
for (const [action, argument] of actions) {
  await doers[action](argument);
  do await sleep(20);
  while (chat.status === "submitted" || chat.status === "streaming");
  await ai.validateUIMessages({ messages: chat.messages });
  pages.push(structuredClone({ messages: chat.messages, status: chat.status, requests, ran }));
}
console.log(JSON.stringify(pages));
