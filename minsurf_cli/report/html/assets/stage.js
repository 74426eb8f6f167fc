// One picture to pan and zoom, with two of its layers either side of a divider.
//
// A cut is {title, width, height, aspect, detail, layers}. A layer is {whole, detail}: the whole
// picture, which may be reduced, and an exact crop that lies over it at the cut's `detail` box.

const MOST_ZOOM = 32;
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const percent = (share) => `${100 * share}%`;
const boxStyle = ([x, y, width, height], cut) =>
  `left:${percent(x / cut.width)};top:${percent(y / cut.height)};` +
  `width:${percent(width / cut.width)};height:${percent(height / cut.height)}`;

class Stage {
  /** `view` is {scale, x, y}: screen pixels for each image pixel, and the point in the middle. */
  constructor(cut, view, onSplit) {
    Object.assign(this, { cut, view, onSplit, pointers: new Map() });
    this.panes = ["left", "right"].map((side) => html("div", { class: `pane ${side}` }));
    const slider = { role: "slider", tabindex: 0, "aria-label": "Divider", "aria-valuemin": 0, "aria-valuemax": 100 };
    this.divider = html("div", { class: "divider", ...slider });
    this.frame = html("div", { class: "frame" });
    const outline = cut.detail ? html("div", { class: "exact", style: boxStyle(cut.detail, cut) }) : "";
    const thumbnail = html("img", { src: data.pictures[cut.layers.after.whole], alt: "" });
    this.map = html("div", { class: "map", title: "Overview" }, thumbnail, outline, this.frame);
    this.status = html("span", { class: "tag status" });
    const about = { role: "group", tabindex: 0, "aria-label": `Picture ${cut.title}. Arrows pan, plus and minus zoom.` };
    this.node = html("div", { class: "stage", ...about }, ...this.panes, this.divider, this.map, this.status);
    this.node.style.aspectRatio = clamp(cut.width / (cut.height * cut.aspect), 1, 2.5);
    this.listen();
  }

  /** Each side is [layer, label]. A label lies in its own pane, so the divider hides both at once. */
  showLayers(left, right) {
    [left, right ?? left].forEach(([name, label], i) => {
      const { whole, detail } = this.cut.layers[name];
      const sheet = html("div", { class: "sheet" }, html("img", { src: data.pictures[whole], alt: label }));
      if (this.cut.detail) {
        sheet.append(html("img", { src: data.pictures[detail], alt: "", style: boxStyle(this.cut.detail, this.cut) }));
      }
      this.panes[i].replaceChildren(sheet, html("span", { class: "tag" }, label));
    });
    this.reduction = Math.max(...[left, right ?? left].map(([name]) => this.cut.layers[name].reduction));
    this.divider.hidden = this.panes[1].hidden = !right;
    this.draw();
  }

  setSplit(share) {
    this.split = share;
    this.node.style.setProperty("--split", percent(share));
    this.divider.setAttribute("aria-valuenow", Math.round(100 * share));
  }

  get fitScale() {
    const { clientWidth, clientHeight } = this.node;
    return Math.min(clientWidth / this.cut.width, clientHeight / (this.cut.height * this.cut.aspect));
  }

  fit() {
    this.view.scale = null;
    this.draw();
  }

  /** From the fitted view, this goes to the exact crop and puts the divider across it. */
  fullSize() {
    const crop = !this.view.scale && this.cut.detail;
    const middle = crop ? { x: crop[0] + crop[2] / 2, y: crop[1] + crop[3] / 2 } : {};
    Object.assign(this.view, middle, { scale: 1 });
    this.draw();
    if (crop) this.onSplit(0.5 + (middle.x - this.view.x) / this.node.clientWidth);
  }

  /** The point that is `dx`, `dy` from the middle of the stage stays where it is. */
  zoom(factor, dx = 0, dy = 0) {
    const old = this.view.scale ?? this.fitScale;
    const scale = clamp(old * factor, Math.min(1, this.fitScale), Math.max(MOST_ZOOM, this.fitScale));
    this.view.scale = scale;
    this.pan(dx * (1 - scale / old), dy * (1 - scale / old));
  }

  pan(dx, dy) {
    const scale = this.view.scale ?? this.fitScale;
    this.view.x -= dx / scale;
    this.view.y -= dy / (scale * this.cut.aspect);
    this.draw();
  }

  draw() {
    const { cut, view } = this;
    const { clientWidth, clientHeight } = this.node;
    if (!clientWidth) return;
    const scale = view.scale ?? this.fitScale;
    const down = scale * cut.aspect;
    const [width, height] = [Math.min(cut.width, clientWidth / scale), Math.min(cut.height, clientHeight / down)];
    view.x = clamp(view.x, width / 2, cut.width - width / 2);
    view.y = clamp(view.y, height / 2, cut.height - height / 2);
    for (const sheet of this.node.querySelectorAll(".sheet")) {
      sheet.style.cssText =
        `left:${Math.round(clientWidth / 2 - view.x * scale)}px;top:${Math.round(clientHeight / 2 - view.y * down)}px;` +
        `width:${cut.width * scale}px;height:${cut.height * down}px`;
    }
    this.node.classList.toggle("enlarged", scale >= 2);
    this.map.hidden = cut.width - width < 1 && cut.height - height < 1;
    this.node.classList.toggle("movable", !this.map.hidden);
    const side = Math.min(120, clientWidth / 4, clientHeight / 2) / Math.max(cut.width, cut.height * cut.aspect);
    this.map.style.cssText = `width:${cut.width * side}px;height:${cut.height * cut.aspect * side}px`;
    this.frame.style.cssText = boxStyle([view.x - width / 2, view.y - height / 2, width, height], cut);
    const coarse = this.reduction > 1 && this.reduction * scale > 1.5;
    const words = [cut.title, `${Math.round(100 * scale)}%`, coarse && `reduced ${this.reduction}× outside the crop`];
    this.status.textContent = words.filter(Boolean).join(" · ");
  }

  listen() {
    const { node, divider, map } = this;
    const shares = (event, element) => {
      const { left, top, width, height } = element.getBoundingClientRect();
      return [clamp((event.clientX - left) / width, 0, 1), clamp((event.clientY - top) / height, 0, 1)];
    };
    const zoomAt = (factor, event) => {
      const [x, y] = shares(event, node);
      this.zoom(factor, (x - 0.5) * node.clientWidth, (y - 0.5) * node.clientHeight);
    };
    const dragTo = (event) => {
      const last = this.pointers.get(event.pointerId);
      const other = [...this.pointers.values()].find((pointer) => pointer !== last);
      this.pointers.set(event.pointerId, event);
      if (other) {
        const gap = ({ clientX, clientY }) => Math.hypot(clientX - other.clientX, clientY - other.clientY) || 1;
        zoomAt(gap(event) / gap(last), other);
      } else if (this.held === map) {
        const [x, y] = shares(event, map);
        Object.assign(this.view, { x: x * this.cut.width, y: y * this.cut.height });
        this.draw();
      } else if (this.held === divider) {
        if (event !== last) this.onSplit(shares(event, node)[0]);
      } else {
        this.pan(event.clientX - last.clientX, event.clientY - last.clientY);
      }
    };
    node.onpointerdown = (event) => {
      if (event.button) return;
      // With nowhere to pan to, a drag anywhere moves the divider.
      this.held = event.target.closest(".map, .divider") ?? (map.hidden ? divider : node);
      this.pointers.set(event.pointerId, event);
      node.setPointerCapture(event.pointerId);
      dragTo(event);
    };
    node.onpointermove = (event) => this.pointers.has(event.pointerId) && dragTo(event);
    node.onpointerup = node.onpointercancel = (event) => this.pointers.delete(event.pointerId);
    node.ondblclick = (event) => zoomAt(event.shiftKey ? 0.5 : 2, event);
    // The wheel scrolls the page until the picture has been clicked. A trackpad's pinch sets ctrlKey.
    node.onwheel = (event) => {
      if (!event.ctrlKey && !node.matches(":focus-within")) return;
      event.preventDefault();
      zoomAt(2 ** clamp(-event.deltaY / 100, -0.5, 0.5), event);
    };
    node.onkeydown = (event) => this.press(event);
  }

  press(event) {
    const splitTo = (share) => () => this.onSplit(clamp(share, 0, 1));
    const panBy = (dx, dy) => () => this.pan(60 * dx, 60 * dy);
    const zoomBy = (factor) => () => this.zoom(factor);
    const keys =
      event.target === this.divider
        ? { ArrowLeft: splitTo(this.split - 0.05), ArrowRight: splitTo(this.split + 0.05), Home: splitTo(0), End: splitTo(1) }
        : { ArrowLeft: panBy(1, 0), ArrowRight: panBy(-1, 0), ArrowUp: panBy(0, 1), ArrowDown: panBy(0, -1) };
    const action = { ...keys, "+": zoomBy(2), "=": zoomBy(2), "-": zoomBy(0.5), 0: () => this.fit() }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  }
}
