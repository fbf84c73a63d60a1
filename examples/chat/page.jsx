// Everything that the model or a user wrote is rendered as a React child, so it stays text.
import { useChat } from "@ai-sdk/react";
import { DefaultChatTransport, lastAssistantMessageIsCompleteWithApprovalResponses } from "ai";
import { Fragment, useState } from "react";
import { createRoot } from "react-dom/client";
import "./page.css";

const STATES = {
  "approval-requested": "Needs your approval",
  "output-available": "Done",
  "output-denied": "Not done",
  "output-error": "Not done", // a denial too, once it is saved
};

const CUTS = { stopped: "Stopped", unfinished: "Not finished" };

async function api(url, options) {
  const response = await fetch(url, options);
  if (response.ok) return response;
  const { detail } = await response.json().catch(() => ({}));
  throw new Error(detail ?? `The server answered ${response.status}.`);
}

const transport = new DefaultChatTransport({
  fetch: api,
  // The server has the history, so only the last message goes to it.
  prepareSendMessagesRequest: ({ id, messages, trigger, messageId }) => ({
    api: `/api/chat/${id}`,
    body: { message: messages.at(-1), trigger, messageId },
  }),
});

const asText = (value) => (typeof value === "string" ? value : JSON.stringify(value));

function Tool({ part, isOpen, decide }) {
  const state = isOpen || part.state.startsWith("output-") ? (STATES[part.state] ?? "Working") : "No result";
  const result = part.output ?? part.errorText;
  const isUnknown = part.errorText?.includes("may have taken effect");
  return (
    <section className="tool" data-state={part.state}>
      <h2>
        {part.type.slice("tool-".length)} <small>{isUnknown ? "May have been done" : state}</small>
      </h2>
      <dl>
        {Object.entries(part.input ?? {}).map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt> <dd>{asText(value)}</dd>
          </div>
        ))}
      </dl>
      {result != null && <samp>{asText(result)}</samp>}
      {part.state === "approval-requested" && decide && (
        <div className="choices">
          <button className="main" onClick={() => decide({ id: part.approval.id, approved: true })}>Approve</button>
          <button onClick={() => decide({ id: part.approval.id, approved: false })}>Deny</button>
        </div>
      )}
    </section>
  );
}

function Part({ part, ...rest }) {
  if (part.type === "text") return <p className="text">{part.text}</p>;
  if (part.type.startsWith("tool-")) return <Tool part={part} {...rest} />;
  if (part.type !== "reasoning" || !part.text) return null;
  return (
    <details open>
      <summary>Reasoning</summary>
      <p>{part.text}</p>
    </details>
  );
}

function Problem({ error }) {
  return (
    <p role="alert">
      {error.message} <a href={location.search}>Reload</a>
    </p>
  );
}

const countAsked = (messages) => messages.filter(({ role }) => role === "user").length;

function Chat({ saved }) {
  const [draft, setDraft] = useState(saved.messages.length ? "" : "Can I get to Værøy today? We are two.");
  const [cut, setCut] = useState(saved.cut); // why an answer is not whole, by the count of the user's messages before it
  const [stopError, setStopError] = useState();
  const { messages, status, error, sendMessage, regenerate, addToolApprovalResponse } = useChat({
    id: saved.id,
    messages: saved.messages,
    resume: saved.live,
    transport,
    sendAutomaticallyWhen: lastAssistantMessageIsCompleteWithApprovalResponses,
    onFinish: ({ messages, finishReason, isError }) => {
      const why = finishReason === "interrupted" ? "stopped" : isError && "unfinished";
      setCut((cut) => ({ ...cut, [countAsked(messages)]: why }));
    },
  });
  const isBusy = status === "submitted" || status === "streaming";
  const isReady = status === "ready";
  const last = messages.at(-1);
  const canGoOn = cut[countAsked(messages)] === "unfinished" && last?.parts.at(-1)?.type.startsWith("tool-");

  // useChat's own stop() would only disconnect, and the run would go on.
  const stop = () => api(`/api/chat/${saved.id}/stop`, { method: "POST" }).then(() => setStopError(), setStopError);

  function submit(event) {
    event.preventDefault();
    if (isBusy || !draft.trim()) return;
    sendMessage({ text: draft });
    setDraft("");
  }

  return (
    <>
      <main aria-busy={isBusy}>
        <div role="log">
          {messages.length === 0 && <p className="hint">Ask about the ferry. Try a reload in mid-answer.</p>}
          {messages.map((message, index) => {
            const isOpen = message === last;
            const decide = isOpen && isReady && addToolApprovalResponse;
            const isAnswered = isOpen ? isReady : messages[index + 1].role === "user";
            const why = isAnswered && cut[countAsked(messages.slice(0, index + 1))];
            return (
              <Fragment key={message.id}>
                <article className={message.role}>
                  {message.parts.map((part, at) => <Part key={at} part={part} isOpen={isOpen} decide={decide} />)}
                </article>
                {why && <p role="status">{CUTS[why]}</p>}
              </Fragment>
            );
          })}
          {(error || (isBusy && stopError)) && <Problem error={error ?? stopError} />}
          <footer>
            {isBusy && "Answering…"}
            {isReady && canGoOn && <button className="main" onClick={() => sendMessage()}>Go on</button>}
            {isReady && messages.length > 0 && <button onClick={() => regenerate()}>Regenerate</button>}
          </footer>
        </div>
      </main>
      <form onSubmit={submit}>
        <input aria-label="Message" placeholder="Write a message" autoFocus value={draft} onChange={(event) => setDraft(event.target.value)} />
        {isBusy ? <button key="stop" type="button" onClick={stop}>Stop</button> : <button key="send" className="main">Send</button>}
      </form>
    </>
  );
}

async function openChat() {
  let id = new URLSearchParams(location.search).get("chat");
  if (!id) {
    ({ id } = await (await api("/api/chat", { method: "POST" })).json());
    history.replaceState(null, "", `?chat=${id}`);
  }
  return (await api(`/api/chat/${encodeURIComponent(id)}`, { cache: "no-store" })).json();
}

const content = await openChat().then((saved) => <Chat saved={saved} />, (error) => <Problem error={error} />);
createRoot(document.getElementById("page")).render(
  <>
    <header>
      <h1>Ferry desk</h1> <a href="/">New chat</a>
    </header>
    {content}
  </>,
);
