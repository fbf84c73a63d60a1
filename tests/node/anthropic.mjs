// Asks the server at argv[2] through the AI SDK's Anthropic provider, and prints what that made of the answer.
import { createAnthropic } from "@ai-sdk/anthropic";

const model = createAnthropic({ baseURL: process.argv[2], apiKey: "x" })("m");
const prompt = [{ role: "user", content: [{ type: "text", text: "Hi" }] }];
const read = { text: "", errors: [] };
for await (const part of (await model.doStream({ prompt, maxOutputTokens: 9 })).stream) {
  if (part.type === "text-delta") read.text += part.delta;
  if (part.type === "error") read.errors.push(part.error.message);
  if (part.type === "finish") {
    read.reason = part.finishReason.unified;
    read.container = part.providerMetadata.anthropic.container;
  }
}
console.log(JSON.stringify(read));
