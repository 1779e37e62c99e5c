// Views describe elements with h(), and patch() makes the page match them. Elements that stay keep
// their focus, scroll and typing. A string only ever becomes a text node or an attribute's value.

const SVG = "http://www.w3.org/2000/svg";
const LIVE = new Set(["value", "checked"]); // properties that the user changes too
const shown = new WeakMap(); // for each element, the description that it matches

/** Describe an element, as in h("p.hint", {key: 1}, "text"). The properties may be left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const props = children[0]?.constructor === Object ? children.shift() : {};
  const names = [...classes, props.class].flat().filter(Boolean).join(" ");
  return new Description(tag, { ...props, class: names || null }, children);
}

class Description {
  constructor(tag, props, children) {
    Object.assign(this, { tag, props, children });
  }
}

/** Return a view that is described anew only when one of its arguments is another. */
export function memo(view) {
  let before, description;
  return (...inputs) => {
    if (!before || inputs.some((input, i) => input !== before[i])) description = view(...inputs);
    before = inputs;
    return description;
  };
}

const nodesOf = new WeakMap(); // for each element, its child nodes by key

export function patch(parent, children) {
  const old = nodesOf.get(parent) ?? new Map();
  const wanted = keyed([children], "", new Map());
  for (const [key, node] of old) if (!wanted.has(key)) node.remove();

  const nodes = new Map();
  let next = parent.firstChild;
  for (const [key, child] of wanted) {
    const node = old.get(key) ?? create(parent, child);
    if (node === next) next = node.nextSibling;
    else parent.insertBefore(node, next);
    update(node, child);
    if (!old.has(key)) child.props?.mounted?.(node);
    nodes.set(key, node);
  }
  nodesOf.set(parent, nodes);
}

function keyed(children, path, found) {
  children.forEach((child, index) => {
    if (Array.isArray(child)) keyed(child, `${path}${index}/`, found);
    else if (child || child === 0) {
      found.set(`${path}${child.props?.key ?? index}<${child.tag}`, child);
    }
  });
  return found;
}

function create(parent, child) {
  if (!(child instanceof Description)) return document.createTextNode("");
  return document.createElementNS(child.tag === "svg" ? SVG : parent.namespaceURI, child.tag);
}

function update(node, child) {
  const before = shown.get(node);
  if (before === child) return;
  shown.set(node, child);
  if (!(child instanceof Description)) {
    node.data = child;
    return;
  }
  patch(node, child.children); // first, since a select takes only a value that it has
  for (const name in { ...before?.props, ...child.props }) {
    if (child.props[name] !== before?.props[name]) set(node, name, child.props[name]);
  }
}

function set(element, name, value) {
  if (name === "key" || name === "mounted") return;
  if (name.startsWith("on")) element[name] = value;
  else if (name.startsWith("--")) element.style.setProperty(name, value);
  else if (LIVE.has(name) && element.tagName !== "OPTION") {
    if (element[name] !== value) element[name] = value ?? "";
  } else if (value == null || (value === false && !name.startsWith("aria-"))) {
    element.removeAttribute(name);
  } else element.setAttribute(name, value);
}

/** Return a view of items, each of which is described anew only when its other inputs change. */
export function memoEach(view) {
  const views = new WeakMap();
  return (item, ...inputs) => {
    if (!views.has(item)) views.set(item, memo(view));
    return views.get(item)(item, ...inputs);
  };
}
