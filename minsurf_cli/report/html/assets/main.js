// The summary, and the wiring: choosing a row in the table redraws everything else.

function showSummary() {
  const average = (value) => mean(rows.map(value).filter(Number.isFinite));
  const count = (test) => rows.filter(test).length;
  const seconds = rows.reduce((sum, row) => sum + (numberIn(row, "time_s") || 0), 0);
  const figures = [
    ["Failed", count(isFailed), 0, count(isFailed) ? "failed" : ""],
    ["Not converged", count(isUnconverged) || NaN, 0, "unconverged"],
    ["Images", distinct(rows.map((row) => row.cells.image)).length, 0],
    ["Rows", rows.length, 0],
    ["Mean PSNR, dB", average((row) => numberIn(row, "psnr")), 2],
    ["Mean gain, dB", average(psnrGain), 2],
    ["Mean SSIM", average((row) => numberIn(row, "ssim")), 3],
    ["Seconds restoring", seconds || NaN, seconds < 10 ? 2 : 0],
  ];
  for (const [name, value, decimals, style] of figures) {
    if (!Number.isNaN(value)) find("#summary").append(term(name, formatNumber(value, decimals), style));
  }
}

showSummary();
const viewer = new Viewer();
const sweepPlots = new SweepPlots();
new ResultsTable((row) => {
  viewer.show(row);
  sweepPlots.show(row);
  showConvergence(row);
});
