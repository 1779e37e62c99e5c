// The network as it has been seen. The API lists only what is alive, so whatever leaves its answer
// is kept here as down. A network is never changed: each answer makes a new one.

import { counted, linkName, readable, switchName } from "./format.js";

const LAST_PHYSICAL_PORT = 0xffffff00;
const IDLE_MBPS = 0.05; // above what discovery's probes take
const MOST_NAMED = 4; // changes of one kind at once; more are only counted

const portsOf = (link) => [`${link.src}:${link.src_port}`, `${link.dst}:${link.dst_port}`];

export class Network {
  /** Each item has a kind (switch, link or host), a key, a label, and says whether it is up. */
  constructor(items = []) {
    this.items = new Map(items.map((item) => [item.key, item]));
    const ofKind = (kind) => items.filter((item) => item.kind === kind);
    this.switches = ofKind("switch");
    this.links = ofKind("link");
    this.hosts = ofKind("host");

    this.attached = new Map(this.switches.map((item) => [item.key, []]));
    this.byName = new Map();
    for (const host of this.hosts) {
      this.attached.get(host.dpid).push(host);
      for (const name of [host.at, host.mac, host.ip, ...(host.ipv6 ?? [])]) {
        this.byName.set(name, host).set(`${name}@${host.vlan || ""}`, host);
      }
    }
    for (const link of this.links) {
      for (const dpid of new Set([link.src, link.dst])) this.attached.get(dpid).push(link);
    }
  }

  /** Return the network after this answer of GET /topology. */
  updated(topology) {
    const live = liveItems(topology);
    const keys = new Set(live.map((item) => item.key));
    const taken = new Set(live.filter(isOccupant).flatMap(portsIn));
    const names = new Set(live.map((item) => item.ip).filter(Boolean));
    const lost = [...this.items.values()]
      .filter((item) => !keys.has(item.key) && !names.has(item.ip))
      .filter((item) => !portsIn(item).some((port) => taken.has(port)))
      .map((item) => ({ ...item, up: false }));

    const trunks = new Set(lost.filter((item) => item.kind === "link").flatMap(portsOf));
    const items = [...live, ...lost].filter((item) => !(isBarePort(item) && trunks.has(item.at)));
    return new Network(items.sort((a, b) => (a.key < b.key ? -1 : 1)));
  }

  /** Return the network without something that is down, and without what hung on it. */
  without(key) {
    const gone = new Set([this.items.get(key), ...(this.attached.get(key) ?? [])]);
    return new Network([...this.items.values()].filter((item) => !gone.has(item)));
  }

  /** Find a host by any of the names that a session may use. */
  host(name, vlan) {
    return this.byName.get(`${name}@${vlan || ""}`) ?? this.byName.get(name);
  }

  find(text) {
    const wanted = text.trim().toLowerCase().replace(/[-–]/, " ");
    const spellings = (item) => [item.label, item.key, item.label.split("–").reverse().join(" ")];
    const matches = (name) => name.replace(/[-–]/, " ") === wanted;
    return [...this.items.values()].find((item) => spellings(item).some(matches));
  }
}

/** A port that is up with nothing known behind it. A host that has not spoken may be there. */
export const isBarePort = (item) => item.kind === "host" && !item.mac;

const isOccupant = (item) => !isBarePort(item);
const portsIn = (item) => (item.kind === "link" ? portsOf(item) : item.at ? [item.at] : []);

function liveItems({ switches, links, hosts }) {
  const items = [
    ...switches.map((entry) => item("switch", entry.dpid, switchName(entry.dpid), entry)),
    ...links.map((entry) => item("link", entry.id, linkName(entry.src, entry.dst), entry)),
    ...hosts.map(hostItem),
  ];
  const taken = new Set(items.flatMap(portsIn));
  for (const { dpid, ports } of switches) {
    for (const { number, up, role } of ports) {
      const usable = up && role !== "blocked" && number <= LAST_PHYSICAL_PORT;
      const bare = usable && !taken.has(`${dpid}:${number}`);
      if (bare) items.push(hostItem({ dpid, port: number }));
    }
  }
  return items;
}

const item = (kind, key, label, entry) => ({ kind, key, label, up: true, ...entry });

function hostItem(entry) {
  const at = `${entry.dpid}:${entry.port}`;
  const name = entry.ip ?? entry.ipv6?.[0] ?? entry.mac ?? at;
  const key = entry.vlan ? `${entry.mac}@${entry.vlan}` : (entry.mac ?? at);
  return item("host", key, readable(name), { ...entry, at, name });
}

/** Return the load of a link's busier direction, and its share of the capacity if that is known. */
export function loadOf(link) {
  const most = link.up ? Math.max(link.load_mbps.forward, link.load_mbps.backward) : 0;
  const mbps = most < IDLE_MBPS ? 0 : most;
  const share = link.capacity_mbps ? mbps / link.capacity_mbps : null;
  return { mbps, share, level: share >= 0.9 ? "full" : share >= 0.6 ? "busy" : "light" };
}

const NEWS = {
  switch: { up: "connected", down: "disconnected", found: "connected" },
  link: { up: "came up", down: "went down", found: "was found" },
  host: { up: "came up", down: "went down", found: "was found" },
};

function newsOf(item, old) {
  if (!old) return isBarePort(item) ? null : [NEWS[item.kind].found, "plain"];
  if (old.up !== item.up) {
    return item.up ? [NEWS[item.kind].up, "good"] : [NEWS[item.kind].down, "bad"];
  }
  if (old.drained !== item.drained)
    return [`was ${item.drained ? "drained" : "undrained"}`, "warn"];
  return old.at === item.at ? null : [`moved to ${readable(item.at)}`, "plain"];
}

/** Return the events that lead from one network to the next. */
export function eventsBetween(before, after) {
  const groups = new Map();
  for (const item of after.items.values()) {
    const [verb, tone] = newsOf(item, before.items.get(item.key)) ?? [];
    if (!verb) continue;
    const key = `${item.kind} ${verb}`;
    if (!groups.has(key)) groups.set(key, { kind: item.kind, verb, tone, items: [] });
    groups.get(key).items.push(item);
  }
  return [...groups.values()].flatMap(({ kind, verb, tone, items }) =>
    items.length > MOST_NAMED
      ? [{ tone, text: `${counted(items.length, kind)} ${verb.replace("was", "were")}` }]
      : items.map((each) => ({ tone, text: `${titleOf(each)} ${verb}`, item: each.key })),
  );
}

export function titleOf(item) {
  const kind = isBarePort(item)
    ? "Port"
    : { switch: "Switch", link: "Link", host: "Host" }[item.kind];
  return `${kind} ${item.label}`;
}
