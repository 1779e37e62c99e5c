// The controller's REST API.

import { forThisTab } from "./storage.js";

const READ_TIMEOUT_MS = 10_000;
const WRITE_TIMEOUT_MS = 120_000;

let token = forThisTab.get("token");

export const hasToken = () => Boolean(token);

export function useToken(text) {
  token = text;
  forThisTab.set("token", text);
}

/** A refusal, with its RFC 9457 problem. The status is 0 if no answer came. */
export class ApiError extends Error {
  constructor(status, problem) {
    super(problem.detail ?? `the answer was HTTP ${status}`);
    this.status = status;
    this.fields = problem.errors ?? {};
  }
}

const credentials = () => (token ? { Authorization: `Bearer ${token}` } : {});
const noAnswer = () => new ApiError(0, { detail: "the controller does not answer" });

export async function request(method, segments, { body, query, key } = {}) {
  const headers = credentials();
  if (body) headers["Content-Type"] = "application/json";
  if (key) headers["Idempotency-Key"] = key;
  const path = segments.map(encodeURIComponent).join("/");
  const url = `api/v1/${path}${query ? `?${new URLSearchParams(query)}` : ""}`;
  const signal = AbortSignal.timeout(method === "GET" ? READ_TIMEOUT_MS : WRITE_TIMEOUT_MS);

  let response;
  try {
    response = await fetch(url, { method, headers, signal, body: body && JSON.stringify(body) });
    if (response.ok) return response.status === 204 ? null : await response.json();
  } catch {
    throw noAnswer();
  }
  throw new ApiError(response.status, await response.json().catch(() => ({})));
}

/** Return the oldest sessions, up to so many, and whether there are more. */
export async function listSessions(most) {
  const sessions = [];
  let cursor = "0";
  while (cursor && sessions.length < most) {
    const limit = Math.min(1000, most - sessions.length);
    const page = await request("GET", ["sessions"], { query: { cursor, limit } });
    sessions.push(...page.sessions);
    cursor = page.next;
  }
  return { sessions, more: Boolean(cursor) };
}

/** Pass on each batch of events after this id, until the stream breaks. EventSource sends no token. */
export async function followEvents(after, take, signal) {
  const headers = { ...credentials(), Accept: "text/event-stream" };
  const fail = () => Promise.reject(noAnswer());
  const response = await fetch(`api/v1/events?after=${after}`, { headers, signal }).catch(fail);
  if (!response.ok) throw new ApiError(response.status, await response.json().catch(() => ({})));
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ""; ; ) {
    const { value, done } = await reader.read().catch(fail);
    if (done) throw noAnswer();
    const lines = (rest + value).split("\n");
    rest = lines.pop();
    const data = lines.filter((line) => line.startsWith("data: "));
    if (data.length) take(data.map((line) => JSON.parse(line.slice("data: ".length))));
  }
}
