// Runs @ag-ui/client, which verifies every event. Reads {url, actions} from stdin, and prints the client after each.
import { json } from "node:stream/consumers";
import { HttpAgent } from "@ag-ui/client";

const { url, actions } = await json(process.stdin);
const agent = new HttpAgent({ url, threadId: "thread" });
const tools = [{ name: "locate", description: "Where the user is.", parameters: { type: "object", properties: {} } }];
let pending = [];

const answer = (entry) => agent.pendingInterrupts.map(({ id }) => ({ interruptId: id, ...entry }));
const doers = {
  say: (content) => agent.addMessage({ id: crypto.randomUUID(), role: "user", content }),
  answer: (content) =>
    pending.forEach((toolCallId) => agent.addMessage({ id: crypto.randomUUID(), role: "tool", toolCallId, content })),
  approve: () => answer({ status: "resolved", payload: { approved: true } }),
  deny: (reason) => answer({ status: "resolved", payload: { approved: false, reason } }),
  cancel: () => answer({ status: "cancelled" }),
};

const seen = [];
for (const [action, argument] of actions) {
  const resume = doers[action](argument);
  const run = { ended: [] };
  pending = [];
  await agent.runAgent(
    { tools, resume },
    {
      onToolCallEndEvent: ({ toolCallName }) => void run.ended.push(toolCallName),
      onRunErrorEvent: ({ event }) => void (run.error = event.message),
      onRunFinishedEvent({ event, pendingToolCallIds }) {
        run.outcome = event.outcome.type;
        run.pending = pending = pendingToolCallIds ?? [];
      },
    },
  );
  seen.push({ ...run, messages: structuredClone(agent.messages) });
}
console.log(JSON.stringify(seen));
