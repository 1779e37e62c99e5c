// Names and numbers, as people read them.

const LARGEST_NUMBERED = 0xffffn; // larger dpids are made from MAC addresses
const PORT = "([0-9a-f]{16}):(\\d+)";

/** Call a switch as Mininet would: dpid 10 is s10. Hardware goes by the end of its dpid. */
export function switchName(dpid) {
  const value = BigInt(`0x${dpid}`);
  return value <= LARGEST_NUMBERED ? `s${value}` : `…${dpid.slice(-6)}`;
}

export const linkName = (src, dst) => `${switchName(src)}–${switchName(dst)}`;

/** Shorten the link ids and dpids in a host's name, or in a message of the controller. */
export function readable(text) {
  return text
    .replace(new RegExp(`${PORT}-${PORT}`, "g"), (_, src, __, dst) => linkName(src, dst))
    .replace(/\b[0-9a-f]{16}\b/g, switchName);
}

/** Return the API's spelling of a typed host, which may be a port such as s10:1. */
export function hostName(typed) {
  const text = typed.trim().toLowerCase();
  const [, numbered, dpid, port] = text.match(/^(?:s(\d+)|([0-9a-f]{1,16})):(\d+)$/) ?? [];
  if (!port) return text;
  return `${(dpid ?? BigInt(numbered).toString(16)).padStart(16, "0")}:${Number(port)}`;
}

export const sentence = (text) => readable(text).replace(/^[a-z](?=[a-z]*( |$))/, capital);

const capital = (letter) => letter.toUpperCase();
const SHORT = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

export const number = (value) => (value < 1000 ? SHORT : WHOLE).format(value);
export const ms = (value) => `${number(Math.round(value * 100) / 100)} ms`;
export const percent = (share) => `${number(share * 100)}%`;
export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");

export function counted(count, thing) {
  const ending = thing.endsWith("ch") ? "es" : "s";
  return `${number(count)} ${thing}${count === 1 ? "" : ending}`;
}

function scaled(value, units) {
  const step = Math.min(units.length - 1, Math.floor(Math.log10(Math.max(value, 1)) / 3));
  return `${number(value / 1000 ** step)} ${units[step]}`;
}

export const bytes = (count) => scaled(count, ["B", "kB", "MB", "GB", "TB"]);
export const rate = (mbps) => scaled(mbps * 1000, ["kbit/s", "Mbit/s", "Gbit/s"]);

/** The metrics that take bounds. People type loss in per cent, and the API takes a fraction. */
export const METRICS = {
  delay_ms: { label: "Delay", unit: "ms", scale: 1, show: ms },
  jitter_ms: { label: "Jitter", unit: "ms", scale: 1, show: ms },
  loss: { label: "Loss", unit: "%", scale: 100, show: percent },
  hops: { label: "Hops", unit: "", scale: 1, show: number },
};

const tidy = (value) => Number(value.toPrecision(15));

export const toField = (value, scale = 1) => (value == null ? "" : String(tidy(value * scale)));
export const fromField = (text, scale = 1) => (text === "" ? null : tidy(Number(text) / scale));

export const sessionTitle = (session) => session.name || session.group;
