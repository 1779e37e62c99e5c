// Pan and zoom, by mouse, touch or call. Dragging a switch moves it.

import { distance, middleOf } from "./geometry.js";

const [LEAST_SCALE, MOST_SCALE, MOST_FITTED_SCALE] = [0.02, 4, 1.5];
const PADDING = { x: 76, y: 80 }; // pixels, for labels and for the controls over the map
const SLOP = 4; // pixels that a click may move

/** Marks and lines are enlarged by this when the map is small, in steps, since each restyles it. */
export const growthAt = (scale) =>
  Math.max(1, 1.2 ** Math.round(Math.log(0.7 / scale) / Math.log(1.2)));

export class Viewport {
  #view = { x: 0, y: 0, scale: 1 };
  #pointers = new Map();
  #press = null;
  #bounds = null;
  #fitted = true; // until the user moves it, it follows the window's size

  /** The handlers are click(key or undefined), drag(dpid, point) and drop(). */
  constructor(svg, world, handlers) {
    Object.assign(this, { svg, world, handlers });
    svg.addEventListener("pointerdown", (event) => this.#down(event));
    svg.addEventListener("pointermove", (event) => this.#move(event));
    svg.addEventListener("pointerup", (event) => this.#up(event));
    svg.addEventListener("pointercancel", (event) => this.#pointers.delete(event.pointerId));
    svg.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    new ResizeObserver(() => this.#fitted && this.fit()).observe(svg);
  }

  fit(bounds = this.#bounds) {
    [this.#bounds, this.#fitted] = [bounds, true];
    if (!Number.isFinite(bounds?.width)) return;
    const { clientWidth, clientHeight } = this.svg;
    const scale = Math.min(
      (clientWidth - 2 * PADDING.x) / (bounds.width + 1),
      (clientHeight - 2 * PADDING.y) / (bounds.height + 1),
      MOST_FITTED_SCALE,
    );
    this.#centre(middleOf(bounds), Math.max(scale, LEAST_SCALE));
  }

  pan(dx, dy) {
    const { x, y, scale } = this.#view;
    this.#fitted = false;
    this.#show(x + dx, y + dy, scale);
  }

  zoom(factor, about = { x: this.svg.clientWidth / 2, y: this.svg.clientHeight / 2 }) {
    const scale = Math.min(MOST_SCALE, Math.max(LEAST_SCALE, this.#view.scale * factor));
    const { x, y } = this.#inWorld(about);
    this.#fitted = false;
    this.#show(about.x - x * scale, about.y - y * scale, scale);
  }

  /** Bring a point into sight, at a scale of at least so much. */
  reveal(point, least = 0) {
    const { x, y, scale } = this.#view;
    const inside = (at, size) => at > 40 && at < size - 40;
    const seen =
      inside(x + point.x * scale, this.svg.clientWidth) &&
      inside(y + point.y * scale, this.svg.clientHeight);
    if (seen && scale >= least) return;
    this.#fitted = false;
    this.#centre(point, Math.max(scale, least));
  }

  #centre({ x, y }, scale) {
    this.#show(this.svg.clientWidth / 2 - x * scale, this.svg.clientHeight / 2 - y * scale, scale);
  }

  #show(x, y, scale) {
    this.#view = { x, y, scale };
    this.world.setAttribute("transform", `translate(${x} ${y}) scale(${scale})`);
    this.svg.style.setProperty("--grow", growthAt(scale));
    const detail = scale < 0.42 ? "far" : scale < 0.62 ? "middle" : scale < 2.2 ? "near" : "close";
    if (this.svg.dataset.detail !== detail) this.svg.dataset.detail = detail;
  }

  #onScreen({ clientX, clientY }) {
    const { left, top } = this.svg.getBoundingClientRect();
    return { x: clientX - left, y: clientY - top };
  }

  #inWorld(point) {
    const { x, y, scale } = this.#view;
    return { x: (point.x - x) / scale, y: (point.y - y) / scale };
  }

  #down(event) {
    if (event.button) return;
    const at = this.#onScreen(event);
    const mark = event.target.closest("[data-key]");
    const alone = !this.#pointers.size;
    this.#pointers.set(event.pointerId, at);
    this.#press = {
      at,
      key: mark?.dataset.key,
      moved: !alone,
      drags: alone && mark?.matches(".switch"),
    };
    this.svg.setPointerCapture(event.pointerId);
  }

  #move(event) {
    const [from, to] = [this.#pointers.get(event.pointerId), this.#onScreen(event)];
    if (!from || !(this.#press.moved ||= distance(to, this.#press.at) > SLOP)) return;
    this.#pointers.delete(event.pointerId);
    const [other] = this.#pointers.values();
    this.#pointers.set(event.pointerId, to);
    if (other) this.zoom(distance(to, other) / (distance(from, other) || 1), other);
    else if (this.#press.drags) this.handlers.drag(this.#press.key, this.#inWorld(to));
    else this.pan(to.x - from.x, to.y - from.y);
  }

  #up(event) {
    if (!this.#pointers.delete(event.pointerId)) return;
    if (!this.#press.moved) this.handlers.click(this.#press.key);
    else if (this.#press.drags) this.handlers.drop();
  }

  #wheel(event) {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    const speed = event.ctrlKey ? 0.01 : 0.002; // a pinch on a touchpad comes with Ctrl
    this.zoom(Math.exp(-Math.max(-200, Math.min(200, pixels)) * speed), this.#onScreen(event));
  }
}
