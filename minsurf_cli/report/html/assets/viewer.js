// The chosen row: its before/after slider, its residual and its cells.

const LEFT_OUT = "No slider for this row, to keep the page small: minsurf report OUT --pictures NAME adds it.";

class Viewer {
  constructor() {
    const [wipe, split] = [find("#wipe"), find("#split")];
    find("#pictures").oninput = () => this.drawPictures();
    wipe.onpointerdown = wipe.onpointermove = (event) => {
      if (event.buttons !== 1) return;
      const { left, width } = wipe.getBoundingClientRect();
      wipe.setPointerCapture(event.pointerId);
      split.value = (100 * (event.clientX - left)) / width;
      this.drawPictures();
    };
  }

  show(row) {
    const { image, message = "", output } = row.cells;
    this.picture = row.picture;
    find("#viewer-title").replaceChildren(image, html("small", {}, runName(row)));
    Object.assign(find("#message"), { textContent: message, hidden: !message, className: trouble(row) });
    find("#caption").textContent = isFailed(row) ? "" : (row.caption ?? LEFT_OUT);
    Object.assign(find("#output"), { href: row.link ?? "", hidden: !row.link, title: output });
    const filled = Object.entries(row.cells).filter(([, cell]) => cell !== "");
    find("#details").replaceChildren(...filled.map(([column, cell]) => term(column, cell)));
    find("#pictures").hidden = !this.picture;
    if (this.picture) this.drawPictures();
    this.showFile(!this.picture && /\.(png|jpe?g|webp|bmp)$/i.test(row.link) ? row.link : null);
  }

  /** A row with no pictures in the page shows its output file, if that still lies beside it. */
  showFile(link) {
    const frame = find("#file");
    frame.hidden = true;
    if (!link) return frame.replaceChildren();
    const image = html("img", { src: link, alt: "After" });
    image.onload = () => (frame.hidden &&= !image.isConnected);
    frame.replaceChildren(image);
  }

  drawPictures() {
    const side = find("[name=side]:checked");
    const zoom = Number(find("[name=zoom]:checked").value);
    const place = (selector, which) => {
      const [image, source] = [find(selector), data.pictures[this.picture[which]]];
      if (image.src !== source) image.src = source;
      image.width = this.picture.width * zoom;
      image.height = this.picture.height * zoom;
    };
    place("#left", "before");
    place("#right", side.value);
    place("#residual", "residual");
    find("#right").alt = find("#right-name").textContent = side.labels[0].textContent.trim();
    find("#wipe").style.setProperty("--split", `${find("#split").value}%`);
    // The residual also stands beside the slider, where both fit.
    const fits = 2 * this.picture.width * zoom + 24 <= find(".stage").clientWidth;
    find("#residual").hidden = !fits || side.value === "residual";
  }
}
