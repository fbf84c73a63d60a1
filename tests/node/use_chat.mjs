// Holds two turns with the server at argv[2], as useChat does, and prints what the first one gave.
import { DefaultChatTransport, readUIMessageStream, validateUIMessages } from "ai";

const transport = new DefaultChatTransport({ api: process.argv[2] });
const user = (text) => ({ id: text, role: "user", parts: [{ type: "text", text }] });

async function turn(messages) {
  const errors = [];
  const stream = await transport.sendMessages({ chatId: "chat", trigger: "submit-message", messages });
  let message;
  for await (message of readUIMessageStream({ stream, onError: (error) => errors.push(error.message) }));
  return { message, errors };
}

const first = await turn([user("Hi")]);
if (first.errors.length === 0) {
  const answer = (part) => (part.state === "input-available" && !part.providerExecuted ? { ...part, state: "output-available", output: "low" } : part);
  const messages = [user("Hi"), { ...first.message, parts: first.message.parts.map(answer) }, user("Go on")];
  await validateUIMessages({ messages });
  await turn(messages);
}
console.log(JSON.stringify(first));
