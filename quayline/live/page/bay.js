// Ships at the quays and at anchor, yards and gates.

import { $, html, percent, whole } from "./dom.js";

function gauge(share, text, warnFrom, badFrom) {
  const level = share >= badFrom ? "bad" : share >= warnFrom ? "warn" : "";
  const bar = html("div", {}, html("i", { style: { width: percent(share) } }));
  return html("div", { class: `gauge ${level}` }, bar, html("span", {}, text));
}

function row(quay, longest, state) {
  const span = (from, length) => ({ left: percent(from / quay.length_m), width: percent(length / quay.length_m) });
  const wall = html("div", { class: "wall", style: { width: percent(quay.length_m / longest) } });
  for (const c of state.closures.filter((c) => c.quay === quay.name))
    wall.append(html("div", { class: "closure", style: span(c.from_m, c.to_m - c.from_m) }));
  for (const s of state.terminal.stays.filter((s) => s.quay === quay.name && !s.departed))
    wall.append(html("div", { class: "ship", style: span(s.position_m, s.length_m) }, s.vessel));
  const own = state.terminal.quays[quay.name];
  const gate = own.gate_open || own.gate_queue ? `${whole(own.gate_queue)} queued` : "closed";
  return html(
    "div",
    { class: "quay", "data-kind": "close_quay", "data-what": quay.name },
    html("span", {}, quay.name),
    wall,
    gauge(own.yard_fill, `${whole(100 * own.yard_fill)}% full`, 0.8, 0.95),
    gauge(own.gate_queue / own.gate_capacity_per_h, gate, 0.33, 0.75),
  );
}

export function drawBay(layout, state) {
  if (!state.terminal) return;
  const { anchored, boxes_at_anchor: boxes } = state.terminal;
  $("#anchorage-count").textContent = `${anchored.length} at anchor, with ${whole(boxes)} import containers`;
  $("#anchorage").replaceChildren(...anchored.map((title) => html("div", { class: "ship", title })));
  const longest = Math.max(...layout.quays.map((quay) => quay.length_m));
  const titles = ["", "", "Yard", "Gate (full bar: an hour's wait)"].map((text) => html("span", {}, text));
  const rows = layout.quays.map((quay) => row(quay, longest, state));
  $("#quays").replaceChildren(html("div", { class: "quay head" }, ...titles), ...rows);
}
