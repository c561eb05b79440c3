// Draws the overview's activity with uPlot, and again whenever the page has refreshed it.

/**
 * @typedef {{from: string} & Record<string, number | null>} Point
 * @typedef {{member: string, label: string, colour: string}} Line
 */

/** @type {Record<string, Line[]>} */
const charts = {
  deliveries: [
    { member: "created_per_second", label: "Made", colour: "--accent" },
    { member: "succeeded_per_second", label: "Delivered", colour: "--good" },
  ],
  failures: [
    { member: "failed_attempts_per_second", label: "Attempts", colour: "--warn" },
    { member: "dead_lettered_per_second", label: "Given up", colour: "--bad" },
  ],
  latency: [
    { member: "latency_p50_ms", label: "Median", colour: "--accent" },
    { member: "latency_p95_ms", label: "95th", colour: "--warn" },
  ],
};

const height = 150;
const number = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/**
 * A canvas takes neither a variable nor light-dark(), so the figure's own outline resolves them.
 * @param {HTMLElement} figure
 * @param {string} name
 * @returns {string}
 */
function resolve(figure, name) {
  figure.style.outlineColor = `var(${name})`;
  return getComputedStyle(figure).outlineColor;
}

/**
 * @param {Line[]} lines
 * @returns {(number | null)[][]}
 */
function columns(lines) {
  /** @type {Point[]} */
  const points = JSON.parse(document.getElementById("activity")?.dataset.points ?? "[]");
  return [points.map((point) => Date.parse(point.from) / 1000), ...lines.map((line) => points.map((point) => point[line.member]))];
}

/** @type {(seconds: number) => string} */
const clock = (seconds) => new Date(seconds * 1000).toISOString().slice(11, 16);

/** @param {HTMLElement} figure */
function draw(figure) {
  const lines = charts[figure.dataset.chart ?? ""];
  const width = () => figure.querySelector("figcaption")?.clientWidth ?? 0;
  const grid = { stroke: () => resolve(figure, "--line"), width: 1 };
  const axis = { stroke: () => resolve(figure, "--faint"), font: "11px system-ui, sans-serif", ticks: { show: false } };
  const plot = new uPlot({
    width: width(), height,
    cursor: { y: false, drag: { x: false } },
    scales: { y: { range: (_plot, _least, most) => [0, most ? most * 1.1 : 1] } },
    axes: [
      { ...axis, grid: { show: false }, size: 24, space: 60, values: (_plot, times) => times.map(clock) },
      { ...axis, grid, size: 40, values: (_plot, values) => values.map((value) => number.format(value)) },
    ],
    series: [
      { label: "UTC", value: (_plot, time) => (time === null ? "" : clock(time)) },
      ...lines.map((line) => ({
        label: line.label, width: 1.5, spanGaps: true, points: { show: false },
        stroke: () => resolve(figure, line.colour),
        fill: () => resolve(figure, line.colour).replace(")", ", 0.08)"),
        value: (_plot, value) => (value === null ? "" : number.format(value)),
      })),
    ],
  }, columns(lines), figure);
  new ResizeObserver(() => requestAnimationFrame(() => plot.setSize({ width: width(), height }))).observe(figure);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => plot.redraw());
  document.addEventListener("htmx:afterSettle", () => plot.setData(columns(lines)));
}

document.querySelectorAll("[data-chart]").forEach((figure) => draw(/** @type {HTMLElement} */ (figure)));
