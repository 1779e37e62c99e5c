// The network, with what is down. It is never changed: each answer makes a new one, which shares
// the items that are the same, so that only the others are drawn again.

import { linkName, readable, switchName } from "./format.js";

const LAST_PHYSICAL_PORT = 0xffffff00;
const IDLE_MBPS = 0.05; // above what discovery's probes take
const IDLE = { forward: 0, backward: 0 };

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
    return this.with(itemsOf(topology).sort((a, b) => (a.key < b.key ? -1 : 1)));
  }

  /** Return the network with these loads, by link, and with these links as they were just read. */
  measured(loads, links) {
    const read = new Map(links.map((link) => [link.id, linkItem(link)]));
    const loaded = (link) =>
      loads[link.key] || loadOf(link).mbps ? { ...link, load_mbps: loads[link.key] ?? IDLE } : link;
    const renew = (each) => (each.kind === "link" ? (read.get(each.key) ?? loaded(each)) : each);
    return this.with([...this.items.values()].map(renew));
  }

  with(items) {
    const shared = items.map((each) => {
      const old = this.items.get(each.key);
      return old === each || JSON.stringify(old) === JSON.stringify(each) ? old : each;
    });
    const same = shared.every((each) => this.items.get(each.key) === each);
    return same && shared.length === this.items.size ? this : new Network(shared);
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

const portsIn = (item) => (item.kind === "link" ? portsOf(item) : item.at ? [item.at] : []);

function itemsOf({ switches, links, hosts }) {
  const withHosts = new Set(hosts.filter(({ up }) => up).map(({ dpid, port }) => `${dpid}:${port}`));
  const isRecabled = (link) => portsOf(link).some((port) => withHosts.has(port));
  const items = [
    ...switches.map((entry) => item("switch", entry.dpid, switchName(entry.dpid), entry)),
    ...links.filter((link) => link.state === "up" || !isRecabled(link)).map(linkItem),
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

function item(kind, key, label, entry) {
  return { kind, key, label, up: entry.state !== "down", ...entry };
}

const linkItem = (entry) => item("link", entry.id, linkName(entry.src, entry.dst), entry);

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

export function titleOf(item) {
  const kind = isBarePort(item)
    ? "Port"
    : { switch: "Switch", link: "Link", host: "Host" }[item.kind];
  return `${kind} ${item.label}`;
}
