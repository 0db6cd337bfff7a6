// A turbine's trends, drawn by Plotly on one time axis. No name from the broker goes to Plotly, which reads markup.
"use strict";

const COLOURS = { own: "#1f5fa8", fleet: "#8795a4", ok: "#23804f", warning: "#c77700", alarm: "#c4302b" };
const DAY_S = 86400, FIRST_VIEW_DAYS = 120, REDRAW_MS = 5000;

let days = null; // The preset in force, which follows new values; 0 for all. With null, the first view.
let zoomed = null; // Or a span in Unix seconds, which stays.
let library, drawnLast;
const visible = new Set();

// Plotly knows no time zone: it gets and gives the local clock's reading.
const toAxis = seconds => seconds * 1000 - new Date(seconds * 1000).getTimezoneOffset() * 60000;
const fromAxis = value => new Date(`${value} 00:00`.split(" ").slice(0, 2).join("T")) / 1000;

function span() {
  if (zoomed) return zoomed;
  const { first, last } = document.getElementById("trend-span").dataset;
  const end = Math.max(Date.now() / 1000, Number(last));
  if (days) return [end - days * DAY_S, end];
  const start = Math.min(Math.max(Number(first), days === 0 ? 0 : last - FIRST_VIEW_DAYS * DAY_S), end - 600);
  return [start, end + (end - start) / 100];
}

// The line breaks where nothing was judged for long.
function line({ time_s, value }, style) {
  const steps = time_s.slice(1).map((time, at) => time - time_s[at]);
  const usual = [...steps].sort((a, b) => a - b)[steps.length >> 1] ?? 0, x = [], y = [], size = [];
  const broken = at => !(steps[at] <= 8 * usual);
  time_s.forEach((time, at) => {
    x.push(toAxis(time)), y.push(value[at]), size.push(time_s.length < 60 || (broken(at - 1) && broken(at)) ? 5 : 0);
    if (broken(at)) x.push(toAxis(time)), y.push(null), size.push(0);
  });
  const marker = size.includes(5) && { size, opacity: 1, line: { width: 0 } };
  return { x, y, mode: marker ? "lines+markers" : "lines", ...(marker && { marker }), yhoverformat: ".4~g", ...style };
}

function band({ time_s, low, high }, fillcolor) {
  const x = time_s.map(toAxis), style = { mode: "none", fill: "toself", hoverinfo: "skip", showlegend: false };
  return { x: [...x, ...[...x].reverse()], y: [...high, ...[...low].reverse()], fillcolor, ...style };
}

function figure({ own, fleet, limits, messages, forecast }, [first, last], main) {
  const data = [], shapes = [], annotations = [];
  const label = (text, color, place) => annotations.push({ text, showarrow: false, font: { color, size: 11 }, bgcolor: "#ffffffcc", ...place });
  const upright = (seconds, style) => ({ type: "line", x0: toAxis(seconds), x1: toAxis(seconds), yref: "paper", y0: 0, y1: 1, line: style });
  if (fleet) {
    const name = fleet.turbines > 1 ? `Median of ${fleet.turbines} others` : "The other turbine";
    data.push(band(fleet, "#8795a42e"), line(fleet, { name, line: { color: COLOURS.fleet, width: 1.2 }, legendrank: 2 }));
  }
  if (own.low) data.push(band(own, "#1f5fa82e"));
  data.push(line(own, { name: own.low ? "Daily mean and range" : "This turbine", line: { color: COLOURS.own, width: 1.3 }, legendrank: 1 }));
  for (const { name, level, value } of limits) {
    shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, y0: value, y1: value, line: { color: COLOURS[level], width: 1, dash: "4px,4px" } });
    label(`${name} ${+value.toPrecision(3)}`, COLOURS[level], { xref: "paper", x: 0, y: value, xanchor: "left", yanchor: "bottom" });
  }
  for (const { time_s, level } of messages) {
    shapes.push(upright(time_s, { color: `${COLOURS[level]}55`, width: 1 }));
    annotations.push({ text: "▼", showarrow: false, font: { color: COLOURS[level], size: 10 }, x: toAxis(time_s), yref: "paper", y: 1, yanchor: "middle", hovertext: level === "ok" ? "cleared" : level });
  }
  if (forecast) {
    const area = { type: "rect", x1: toAxis(forecast.latest_s ?? last), fillcolor: "#c4302b14", layer: "below" };
    shapes.push({ ...upright(forecast.earliest_s, { width: 0 }), ...area }, upright(forecast.likely_s, { color: COLOURS.alarm, width: 1, dash: "dot" }));
    label("Limit expected", COLOURS.alarm, { x: toAxis(forecast.likely_s), yref: "paper", y: 0.02, xanchor: "right" });
  }
  if (!own.time_s.some(time => time >= first && time <= last)) label("No values in this span", COLOURS.fleet, { xref: "paper", yref: "paper", x: 0.5, y: 0.5 });
  const axis = { gridcolor: "#eef1f5", linecolor: "#c5ced8", zerolinecolor: "#c5ced8" };
  const layout = {
    shapes, annotations, showlegend: main && data.length > 1, hovermode: "x unified",
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // A finger scrolls the page.
    margin: { l: 40, r: 6, t: 10, b: 36 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: "#566574" },
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1.03, yanchor: "bottom" },
    xaxis: { ...axis, type: "date", range: [toAxis(first), toAxis(last)], showgrid: false, showline: true, hoverformat: "%-d %b %Y, %H:%M", tickangle: 0 },
    // From zero, so that scatter does not look like a change.
    yaxis: { ...axis, rangemode: "tozero", fixedrange: true, nticks: main ? 7 : 4, automargin: true },
  };
  return [data, layout, { displayModeBar: false, responsive: true, doubleClick: false, showTips: false }];
}

async function draw(chart) {
  library ??= new Promise((onload, onerror) => document.head.append(Object.assign(document.createElement("script"), { src: "/static/plotly.min.js", onload, onerror })));
  const turn = (chart.turn = Symbol()), [first, last] = span();
  chart.outdated = false;
  let content;
  try {
    const query = new URLSearchParams({ series: chart.dataset.series, from: Math.floor(Math.max(first, 0)), to: Math.ceil(Math.max(last, 0)) });
    [content] = await Promise.all([fetch(`${location.origin}/chart?${query}`).then(response => response.json()), library]);
  } catch {
    chart.outdated = true; // The page's banner says that there is no contact.
    if (!window.Plotly) library = null;
    return;
  }
  if (chart.turn !== turn || !chart.isConnected) return;
  // The widest views reach on to a forecast, by at most as much as they look back.
  const ahead = content.forecast && !zoomed && !days ? content.forecast.latest_s ?? content.forecast.likely_s : 0;
  const fresh = !chart.layout, end = Math.max(last, Math.min(ahead + DAY_S, 2 * last - first));
  await Plotly.react(chart, ...figure(content, [first, end], chart.parentNode.matches(".main")));
  if (!fresh) return;
  chart.on("plotly_relayout", change => change["xaxis.range[0]"] && view(null, chart.layout.xaxis.range.map(fromAxis)));
  chart.addEventListener("dblclick", () => view(null, null));
}

function drawVisible() {
  for (const chart of visible) if (chart.outdated !== false) draw(chart);
}

function view(preset, range) {
  [days, zoomed] = [preset, range];
  for (const button of all("[data-days]")) button.ariaPressed = Number(button.dataset.days) === days;
  for (const chart of all(".chart")) chart.outdated = true;
  drawVisible();
}

const observer = new IntersectionObserver(entries => {
  for (const { target, isIntersecting } of entries) isIntersecting ? visible.add(target) : visible.delete(target);
  drawVisible();
}, { rootMargin: "400px" });

function observe() {
  for (const chart of [...visible].filter(chart => !chart.isConnected)) {
    visible.delete(chart);
    window.Plotly?.purge(chart);
  }
  for (const chart of all(".chart")) observer.observe(chart);
}

document.addEventListener("click", ({ target }) => {
  const { days: preset, zoom, shift } = target.closest(".toolbar button")?.dataset ?? {};
  if (preset) return view(Number(preset), null);
  if (!zoom && !shift) return;
  // Zooming keeps the right edge, where the news is.
  const [first, last] = span(), width = last - first, end = last + width * (shift ?? 0);
  view(null, [end - Math.min(Math.max(width * (zoom ?? 1), 60), 36500 * DAY_S), end]);
});

document.addEventListener("refreshed", observe);
observe();
drawnLast = document.getElementById("trend-span")?.dataset.last;
setInterval(() => {
  const last = document.getElementById("trend-span")?.dataset.last;
  if (last !== drawnLast && !zoomed) view(days, null);
  drawnLast = last;
  drawVisible();
}, REDRAW_MS);
