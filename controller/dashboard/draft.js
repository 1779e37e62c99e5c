// A session that is being written or edited, and the route that it would get.

import { request } from "./api.js";
import { METRICS, fromField, toField } from "./format.js";
import { takeSession, write } from "./live.js";
import { changed, choose, focusOn, state } from "./state.js";

export const BOUND_KINDS = ["path_bounds", "tree_bounds"];
export const EXACT_TIME_LIMIT_S = 5; // unless the user gives one: it could run for hours

const PREVIEW_DELAY_MS = 150;
const BLANK = {
  name: null,
  group: null,
  sources: [],
  destinations: [],
  origin: null,
  algorithm: "auto",
  path_bounds: {},
  tree_bounds: {},
  bandwidth_mbps: null,
  protection: "none",
  igmp: false,
  objective: "cost",
  time_limit: null,
  seed: 0,
  options: {},
};

/** Start a draft: of a new session, or of changes to this one. Its fields hold what is typed. */
export function startDraft(session = null) {
  const spec = session ?? BLANK;
  const fields = Object.fromEntries(Object.keys(BLANK).map((name) => [name, spec[name] ?? ""]));
  for (const kind of BOUND_KINDS) {
    for (const [metric, { scale }] of Object.entries(METRICS)) {
      fields[`${kind}.${metric}`] = toField(spec[kind][metric], scale);
    }
  }
  const draft = { session, fields, role: session ? "destinations" : "sources" };
  draft.original = bodyOf(draft);
  state.errors.delete("draft");
  changed({ draft, selected: null });
  edit({});
  focusOn("#draft");
}

/** The bandwidth that an edited session holds is free for its own new route. */
export const requestPlan = ({ session }, body) =>
  request("POST", ["plans"], { body, query: session && { session: session.id } });

export function bodyOf({ fields, session }, algorithm = fields.algorithm) {
  const bounds = (kind) =>
    Object.entries(METRICS)
      .map(([metric, { scale }]) => [metric, fromField(fields[`${kind}.${metric}`], scale)])
      .filter(([, bound]) => bound !== null);
  return {
    ...Object.fromEntries(Object.keys(BLANK).map((name) => [name, fields[name]])),
    ...Object.fromEntries(BOUND_KINDS.map((kind) => [kind, Object.fromEntries(bounds(kind))])),
    name: fields.name || null,
    group: fields.group.trim() || session?.group || null,
    origin: fields.origin || null,
    algorithm,
    options: algorithm === session?.algorithm ? fields.options : {},
    bandwidth_mbps: fromField(fields.bandwidth_mbps),
    time_limit: fromField(fields.time_limit) ?? (algorithm === "exact" ? EXACT_TIME_LIMIT_S : null),
  };
}

/** Return what to draw: the draft's members, on the last route that was found for it. */
export const draftPlan = () => ({ ...state.draft.preview, ...bodyOf(state.draft) });

export function edit(fields) {
  const { draft } = state;
  Object.assign(draft.fields, fields);
  draft.key = crypto.getRandomValues(new Uint32Array(4)).join("-"); // a retry makes one session
  state.errors.delete("draft");
  changed();
  preview(draft);
}

/** Give a host the role that is being picked. The first source is followed by destinations. */
export function addMember(name) {
  const { draft } = state;
  const { role } = draft;
  const fields = without(draft.fields, name);
  if (role === "origin" || !fields.sources.length) draft.role = "destinations";
  if (role === "origin" && !fields.sources.length) draft.role = "sources";
  edit({ ...fields, [role]: role === "origin" ? name : [...fields[role], name] });
}

export function removeMember(name) {
  edit(without(state.draft.fields, name));
}

export function toggleMember(host) {
  const { origin, sources, destinations } = state.draft.fields;
  const name = [origin, ...sources, ...destinations].find(
    (each) => state.network.host(each) === host,
  );
  if (name) removeMember(name);
  else addMember(host.name);
}

function without({ origin, sources, destinations }, unwanted) {
  const kept = (names) => names.filter((name) => name !== unwanted);
  return {
    origin: origin === unwanted ? "" : origin,
    sources: kept(sources),
    destinations: kept(destinations),
  };
}

/** Plan the draft, one request at a time, until the answer is for what it says now. */
async function preview(draft) {
  if (draft.planning) return;
  const question = () => JSON.stringify({ ...bodyOf(draft), name: null });
  while (state.draft === draft && draft.asked !== question()) {
    draft.planning = true;
    await new Promise((resolve) => setTimeout(resolve, PREVIEW_DELAY_MS));
    draft.asked = question();
    try {
      const body = bodyOf(draft);
      draft.preview = body.sources.length ? await requestPlan(draft, body) : null;
      draft.refusal = null;
    } catch (error) {
      [draft.preview, draft.refusal] = [null, error];
    }
    draft.planning = false;
    changed();
  }
}

export function install() {
  const { draft } = state;
  return write("draft", async () => {
    const session = await (draft.session ? sendChanges(draft) : create(draft));
    if (state.chosen !== session.id) choose(session.id);
    takeSession(session);
    changed({ draft: null });
    focusOn("#session");
  });
}

const create = (draft) => request("POST", ["sessions"], { body: bodyOf(draft), key: draft.key });

/** Send only what the user changed, so that others' changes in the meantime are kept. */
function sendChanges(draft) {
  const differs = ([name, value]) => JSON.stringify(value) !== JSON.stringify(draft.original[name]);
  const changes = Object.entries(bodyOf(draft)).filter(differs);
  if (!changes.length) return state.sessions.get(draft.session.id);
  return request("PATCH", ["sessions", draft.session.id], { body: Object.fromEntries(changes) });
}
