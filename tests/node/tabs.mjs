// Tabs on the class behind useChat. Reads {api, actions} from stdin. An action that the page does not offer is skipped.
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import * as ai from "ai";
import { chatState } from "./state.mjs";

const { api, actions } = await json(process.stdin);
const open = (messages) =>
  new ai.AbstractChat({
    id: "chat",
    state: chatState(JSON.parse(JSON.stringify(messages))),
    transport: new ai.DefaultChatTransport({ api }),
    sendAutomaticallyWhen: ai.lastAssistantMessageIsCompleteWithApprovalResponses,
  });
let [chat, other] = [open([]), open([])];

const asking = () => chat.messages.at(-1)?.parts.find((part) => part.state === "approval-requested");
const decide = (approved) => asking() && chat.addToolApprovalResponse({ id: asking().approval.id, approved });
const isBusy = () => chat.status === "submitted" || chat.status === "streaming";
const begun = async () => (await fetch(`${api}/begun`)).json();
const doers = {
  ask: () => chat.sendMessage({ text: "Book it." }),
  say: () => chat.sendMessage({ text: "No, cancel that." }),
  resend: () => chat.sendMessage(),
  regenerate: () => chat.regenerate(),
  approve: () => decide(true),
  deny: () => decide(false),
  reload: () => void (chat = open(chat.messages)),
  copyTab: () => void (other = open(chat.messages)),
  switchTab: () => void ([chat, other] = [other.messages.length ? other : chat, chat]),
  async approveAndStop() {
    const before = await begun();
    await decide(true);
    do await sleep(5);
    while (isBusy() && (await begun()) === before);
    await chat.stop();
  },
};

for (const action of actions) {
  await doers[action]();
  do await sleep(10);
  while (isBusy());
  await ai.validateUIMessages({ messages: chat.messages });
}
console.log(JSON.stringify(chat.messages));
