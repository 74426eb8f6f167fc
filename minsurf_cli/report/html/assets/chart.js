// Line and dot charts in SVG. A series is {name, points: [{x, y}]}.

const COLOURS = ["#2a7ad4", "#e0691b", "#14996f", "#c85aa0", "#8a6fe0", "#b08900"];
const DASHES = ["", "6 3", "2 3"];
const MAX_SERIES = COLOURS.length * DASHES.length;

// A scale has ticks, a label for each, and `place`, which maps a value to 0..1.

function linearScale(values) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const span = most - least || Math.abs(most) / 10 || 1;
  const power = 10 ** Math.floor(Math.log10(span / 4));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= span / 4.5);
  const first = Math.floor(least / step);
  const count = Math.max(Math.ceil(most / step) - first, 1);
  return {
    ticks: Array.from({ length: count + 1 }, (_, i) => (first + i) * step),
    label: (value) => String(Number(value.toPrecision(8))),
    place: (value) => (value / step - first) / count,
  };
}

function logScale(values) {
  const first = Math.floor(Math.log10(Math.min(...values)));
  const count = Math.max(Math.ceil(Math.log10(Math.max(...values))) - first, 1);
  const powers = Array.from({ length: count + 1 }, (_, i) => Number(`1e${first + i}`));
  return {
    ticks: powers.filter((_, i) => i % Math.ceil(count / 6) === 0),
    label: (value) => (value < 1e-3 || value > 1e4 ? value.toExponential() : String(value)),
    place: (value) => (Math.log10(value) - first) / count,
  };
}

function categoryScale(values) {
  const names = distinct(values);
  const room = Math.max(3, Math.floor(44 / names.length));
  return {
    ticks: names,
    label: (name) => (name.length > room ? `…${name.slice(1 - room)}` : name),
    place: (name) => (names.indexOf(name) + 0.5) / names.length,
  };
}

/** Logarithmic where positive values span a wide range. */
const fittingScale = (values) =>
  (Math.min(...values) > 0 && Math.max(...values) > 20 * Math.min(...values) ? logScale : linearScale)(values);

function stroke(index, points, ...marks) {
  const dash = DASHES[Math.floor(index / COLOURS.length)];
  const line = svg("polyline", { points, "stroke-dasharray": dash });
  return svg("g", { class: "series", color: COLOURS[index % COLOURS.length] }, line, ...marks);
}

function legend(names) {
  const items = names.map((name, i) =>
    html("li", {}, svg("svg", { "aria-hidden": true }, stroke(i, "0,5 24,5")), name),
  );
  return html("ul", { class: "legend" }, ...items);
}

/** Empty where there is nothing to draw. With `endsOnly`, only a series' last point gets a dot. */
function chart({ title, xTitle, series, xScale, yScale, width, endsOnly }) {
  const all = series.flatMap(({ points }) => points);
  if (!all.length) return "";
  const [left, right, top, bottom] = [46, width - 12, 12, width / 3 + 80];
  const [xs, ys] = [xScale(all.map(({ x }) => x)), yScale(all.map(({ y }) => y))];
  const across = (x) => left + (right - left) * xs.place(x);
  const down = (y) => bottom + (top - bottom) * ys.place(y);
  const text = (x, y, anchor, words) => svg("text", { x, y, "text-anchor": anchor }, words);

  const axes = [
    ...ys.ticks.flatMap((y) => [
      svg("path", { class: "grid", d: `M${left},${down(y)}H${right}` }),
      text(left - 6, down(y) + 4, "end", ys.label(y)),
    ]),
    ...xs.ticks.flatMap((x) => [
      svg("path", { class: "grid", d: `M${across(x)},${top}V${bottom + 4}` }),
      text(across(x), bottom + 17, "middle", xs.label(x)),
    ]),
    text((left + right) / 2, bottom + 34, "middle", xTitle),
  ];
  const lines = series.map(({ name, points }, i) => {
    const r = endsOnly ? 4 : Math.max(3, Math.min(series.length + 3, 7) - 1.4 * i); // Dots that coincide still show.
    const dots = points.slice(endsOnly ? -1 : 0).map(({ x, y }) => {
      const tip = svg("title", {}, `${name} ${xTitle} ${x}: ${Number(y.toPrecision(5))}`);
      return svg("circle", { cx: across(x), cy: down(y), r }, tip);
    });
    return stroke(i, points.map(({ x, y }) => `${across(x)},${down(y)}`).join(" "), ...dots);
  });
  const frame = { viewBox: `0 0 ${width} ${bottom + 40}`, role: "img", "aria-label": `${title} against ${xTitle}` };
  return html("figure", {}, html("figcaption", {}, title), svg("svg", frame, ...axes, ...lines));
}
