// The metrics across a sweep, and convergence against time.

const SWEEP_METRICS = [
  ["psnr", "PSNR (dB)", linearScale],
  ["ssim", "SSIM", linearScale],
  ["iterations", "Iterations", fittingScale],
  ["time_s", "Seconds", fittingScale],
];
const finishedRows = rows.filter((row) => !isFailed(row));
const rowsOfImage = groupBy(finishedRows, (row) => row.cells.image);
const siblings = (row) => rowsOfImage.get(row.cells.image) ?? [];
const isNumeric = (text) => Number.isFinite(Number(text));

function fillPlots(section, names, figures, words) {
  const key = names.some(Boolean) ? legend(names) : "";
  find(`${section} .plots`).replaceChildren(html("p", { class: "note" }, words), ...figures, key);
}

class SweepPlots {
  constructor() {
    const given = groupBy(finishedRows.flatMap((row) => Object.entries(row.settings)), ([name]) => name);
    const axes = [...given].map(([name, pairs]) => ({ name, values: distinct(pairs.map(([, value]) => value)) }));
    // A number with many values makes the most telling axis, so it comes first.
    const merit = ({ values }) => values.length * (values.every(isNumeric) ? 2 : 1);
    axes.sort((a, b) => merit(b) - merit(a));
    find("#axis").append(...axes.map(({ name }) => html("option", {}, name)));
    find("#sweep").hidden = !axes.length;
    find("#sweep").onchange = () => this.show(this.row);
    // A mean over images misleads unless every image has the same runs.
    const runs = distinct(finishedRows.map((row) => row.cells.run));
    if (rowsOfImage.size > 1 && runs.length * rowsOfImage.size === finishedRows.length) {
      find("#scope").value = "mean";
    }
  }

  show(row) {
    this.row = row;
    const axis = find("#axis").value;
    const isMean = find("#scope").value === "mean";
    const scope = (isMean ? finishedRows : siblings(row)).filter(({ settings }) => axis in settings);
    const others = ({ settings }) =>
      Object.entries(settings).flatMap(([name, value]) => (name === axis ? [] : `${name}=${value}`)).join(", ");
    const groups = [...groupBy(scope, others)];
    const drawn = groups.slice(0, MAX_SERIES);
    const numeric = scope.every(({ settings }) => isNumeric(settings[axis]));

    const figures = SWEEP_METRICS.map(([column, title, yScale]) => {
      const series = drawn.map(([name, members]) => ({ name, points: this.means(members, axis, column, numeric) }));
      return chart({ title, xTitle: axis, series, xScale: numeric ? fittingScale : categoryScale, yScale, width: 320 });
    });
    const images = distinct(scope.map(({ cells }) => cells.image)).length;
    let words = isMean ? `Means over the images that have each run, ${images} in all.` : row.cells.image;
    if (!scope.length) words = `No finished run of ${row.cells.image} varies ${axis}.`;
    if (groups.length > drawn.length) words += ` Showing ${drawn.length} of ${groups.length} lines.`;
    fillPlots("#sweep", drawn.map(([name]) => name), figures, words);
  }

  means(members, axis, column, numeric) {
    const known = members.filter((row) => Number.isFinite(numberIn(row, column)));
    const points = [...groupBy(known, ({ settings }) => settings[axis])].map(([value, group]) => ({
      x: numeric ? Number(value) : value,
      y: mean(group.map((row) => numberIn(row, column))),
    }));
    return numeric ? points.sort((a, b) => a.x - b.x) : points;
  }
}

function showConvergence(row) {
  find("#convergence").hidden = !row.curve;
  if (!row.curve) return;
  const rivals = siblings(row).filter(({ curve }) => curve?.problem === row.curve.problem).slice(0, MAX_SERIES);
  const names = rivals.map((rival) => runName(rival) || rival.cells.method);
  const width = Math.min(600, innerWidth - 70);
  const figure = (measure, title) => {
    const series = rivals.map(({ curve }, i) => ({
      name: names[i],
      points: curve[measure].map(([x, y]) => ({ x, y })),
    }));
    return chart({ title, xTitle: "seconds", series, xScale: logScale, yScale: logScale, width, endsOnly: true });
  };
  const figures = [
    figure("excess", "Best energy so far, relative excess over the lowest reached"),
    figure("bound", "Proven RMS distance to the minimiser, grey levels"),
  ];
  fillPlots("#convergence", names, figures, `${row.cells.image}: the runs that solve the same problem as the chosen row.`);
}
