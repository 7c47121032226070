// What the live page and the playback share: the server, the clock and the picture.

import { drawBay } from "./bay.js";
import { $, html, whole } from "./dom.js";
import { drawRoad } from "./road.js";

export const MODES = { remote: "in control", hold: "last command held", fallback: "on the local plan" };
const DAY_S = 86400;
const headers = { "X-Quayline-Token": new URLSearchParams(location.search).get("token") ?? "" };
const drawn = new Map();

export async function call(path, order) {
  const reply = await fetch(path, order ? { method: "POST", headers, body: JSON.stringify(order) } : { headers });
  const body = await reply.json();
  if (!reply.ok) throw new RangeError(body.error);
  return body;
}

// The server ends with the run, so the link is to a copy of the report in the browser.
export async function linkReport(path) {
  const reply = await fetch("/report", { headers });
  if (reply.ok) Object.assign($("#report"), { href: URL.createObjectURL(await reply.blob()), title: path, hidden: false });
}

export function ifChanged(part, inputs, draw) {
  const text = JSON.stringify(inputs);
  if (drawn.get(part) !== text) draw();
  drawn.set(part, text);
}

export function showStatus(text, level) {
  Object.assign($("#status"), { textContent: text, className: level });
}

const clockText = (seconds) => new Date(1000 * seconds).toISOString().slice(11, 19);

function dayText(layout, seconds) {
  if (layout.start_date) return new Date(Date.parse(layout.start_date) + 1000 * seconds).toISOString().slice(0, 10);
  return layout.end_s > DAY_S || seconds >= DAY_S ? `day ${Math.floor(seconds / DAY_S) + 1}` : "";
}

export const when = (layout, seconds) => `${dayText(layout, seconds)} ${clockText(seconds).slice(0, 5)}`.trim();

export function agentRow(role, level, about, latency) {
  const cells = [html("b", { class: "dot" }), html("span", {}, role), html("small", {}, about), html("span", {}, latency)];
  return html("li", { class: level, "data-role": role }, ...cells);
}

// An outside controller's level of alarm, and its state in words.
export const conduct = ({ mode, misses }) => [{ hold: "warn", fallback: "bad" }[mode] ?? "", `${MODES[mode]}, ${misses} missed`];

function drawFigures({ fleet, figures }) {
  const busy = fleet ? [["Trucks at work", whole(fleet.to_port + fleet.at_terminal + fleet.from_port)]] : [];
  const tile = ([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value));
  $("#figures").replaceChildren(...[...figures, ...busy].map(tile));
}

function drawOrders(layout, orders, cancel) {
  const row = ({ what, status, from_s: from, to_s: to, billed, name }) => {
    const span = to !== null && to <= from ? "before it began" : `${when(layout, from)} to ${to === null ? "the end" : when(layout, to)}`;
    const button = cancel && name ? html("button", { "aria-label": `Cancel ${what}` }, "Cancel") : "";
    if (button) button.onclick = () => cancel(name);
    const text = html("span", {}, what, html("small", {}, html("b", {}, status), `, ${span}`));
    return html("li", { class: status.replace(" ", "-") }, text, html("span", { class: "billed" }, billed), button);
  };
  const list = $("#orders ol");
  $("#orders").hidden = !orders.length;
  // A row is made again only when its status changes, so that no click falls between two of them.
  ifChanged("orders", orders.map(({ billed, ...rest }) => rest), () => list.replaceChildren(...orders.map(row)));
  orders.forEach(({ billed }, i) => (list.children[i].querySelector(".billed").textContent = billed));
}

export function setUpScene(layout) {
  document.title = `${layout.title} · Quayline`;
  $("#title").textContent = layout.title;
  $("#bay").hidden = !layout.quays.length;
  $("#road").hidden = !layout.ways.length;
  $("#disruptions").hidden = !layout.disruptions.length;
  for (const { from_s: from, to_s: to, what } of layout.disruptions) {
    const span = html("small", {}, `${when(layout, from)} to ${when(layout, to)}`);
    $("#disruptions ol").append(html("li", {}, html("button", { disabled: "" }, what, span)));
  }
}

export function drawScene(layout, state, cancel) {
  drawOrders(layout, state.orders, cancel);
  Object.assign($("#backlog"), {
    hidden: !state.backlog,
    textContent: `The last step added ${state.backlog} to the cost, for what is left to do: ships at anchor, containers in the yards and the calls that they will delay.`,
  });
  $("#clock").textContent = clockText(state.time_s);
  $("#day").textContent = dayText(layout, state.time_s);
  layout.disruptions.forEach(({ from_s: from, to_s: to }, i) =>
    $("#disruptions ol").children[i].classList.toggle("on", from <= state.time_s && state.time_s < to));
  ifChanged("figures", [state.figures, state.fleet], () => drawFigures(state));
  ifChanged("bay", [state.terminal, state.closures], () => drawBay(layout, state));
  ifChanged("road", [state.road, state.ramps, state.limits, state.blockages, state.overrides], () => drawRoad(layout, state));
}
