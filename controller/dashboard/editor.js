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
  vlan: null,
  sources: [],
  destinations: [],
  origin: null,
  algorithm: "auto",
  path_bounds: {},
  tree_bounds: {},
  bandwidth_mbps: null,
  protection: "none",
  backup_group: null,
  source_timeout_s: null,
  stripes: 1,
  igmp: false,
  objective: "cost",
  time_limit: null,
  seed: 0,
  options: {},
};

/** Open the editor, on a new session or on this one. Its fields hold what is typed. */
export function openEditor(session = null) {
  const spec = session ? { ...session, stripes: session.max_stripes } : BLANK;
  const fields = Object.fromEntries(Object.keys(BLANK).map((name) => [name, spec[name] ?? ""]));
  for (const kind of BOUND_KINDS) {
    for (const [metric, { scale }] of Object.entries(METRICS)) {
      fields[`${kind}.${metric}`] = toField(spec[kind][metric], scale);
    }
  }
  const editor = { session, fields, role: session ? "destinations" : "sources" };
  editor.original = bodyOf(editor);
  state.errors.delete("editor");
  changed({ editor, selected: null });
  edit({});
  focusOn("#editor");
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
    vlan: fromField(fields.vlan),
    origin: fields.origin || null,
    backup_group: (fields.protection === "dual" && fields.backup_group.trim()) || null,
    source_timeout_s: fromField(fields.source_timeout_s),
    stripes: fromField(fields.stripes) ?? 1,
    destination_bounds: Object.fromEntries(
      Object.entries(session?.destination_bounds ?? {}).filter(
        ([name]) => fields.igmp || fields.destinations.includes(name),
      ),
    ),
    algorithm,
    options: algorithm === session?.algorithm ? fields.options : {},
    bandwidth_mbps: fromField(fields.bandwidth_mbps),
    time_limit: fromField(fields.time_limit) ?? (algorithm === "exact" ? EXACT_TIME_LIMIT_S : null),
  };
}

/** Return what to draw: the editor's members, on the last route that was found for it. */
export function editedPlan() {
  const { preview } = state.editor;
  return { ...preview, ...bodyOf(state.editor), stripes: preview?.stripes };
}

export function edit(fields) {
  const { editor } = state;
  Object.assign(editor.fields, fields);
  editor.key = crypto.getRandomValues(new Uint32Array(4)).join("-"); // a retry makes one session
  state.errors.delete("editor");
  changed();
  preview(editor);
}

/** Give a host the role that is being picked. The first source is followed by destinations. */
export function addMember(name) {
  const { editor } = state;
  const { role } = editor;
  const fields = without(editor.fields, name);
  if (role === "origin" || !fields.sources.length) editor.role = "destinations";
  if (role === "origin" && !fields.sources.length) editor.role = "sources";
  edit({ ...fields, [role]: role === "origin" ? name : [...fields[role], name] });
}

export function removeMember(name) {
  edit(without(state.editor.fields, name));
}

export function toggleMember(host) {
  const { origin, sources, destinations, vlan } = state.editor.fields;
  const name = [origin, ...sources, ...destinations].find(
    (each) => state.network.host(each, vlan) === host,
  );
  if (name) return removeMember(name);
  if (host.vlan && !sources.length && !destinations.length) edit({ vlan: host.vlan });
  return addMember(host.name);
}

function without({ origin, sources, destinations }, unwanted) {
  const kept = (names) => names.filter((name) => name !== unwanted);
  return {
    origin: origin === unwanted ? "" : origin,
    sources: kept(sources),
    destinations: kept(destinations),
  };
}

/** Plan what is typed, one request at a time, until the answer is for what it says now. */
async function preview(editor) {
  if (editor.planning) return;
  const question = () => JSON.stringify({ ...bodyOf(editor), name: null });
  while (state.editor === editor && editor.asked !== question()) {
    editor.planning = true;
    await new Promise((resolve) => setTimeout(resolve, PREVIEW_DELAY_MS));
    editor.asked = question();
    try {
      const body = bodyOf(editor);
      editor.preview = body.sources.length ? await requestPlan(editor, body) : null;
      editor.refusal = null;
    } catch (error) {
      [editor.preview, editor.refusal] = [null, error];
    }
    editor.planning = false;
    changed();
  }
}

export function install() {
  const { editor } = state;
  return write("editor", async () => {
    const session = await (editor.session ? sendChanges(editor) : create(editor));
    if (state.chosen !== session.id) choose(session.id);
    takeSession(session);
    changed({ editor: null });
    focusOn("#session");
  });
}

const create = (editor) => request("POST", ["sessions"], { body: bodyOf(editor), key: editor.key });

/** Send only what the user changed, so that others' changes in the meantime are kept. */
function sendChanges(editor) {
  const differs = ([name, value]) => JSON.stringify(value) !== JSON.stringify(editor.original[name]);
  const changes = Object.entries(bodyOf(editor)).filter(differs);
  if (!changes.length) return state.sessions.get(editor.session.id);
  return request("PATCH", ["sessions", editor.session.id], { body: Object.fromEntries(changes) });
}
