// Each carriageway as a strip coloured by speed, with its signs above and its meters below.

import { $, svg, whole } from "./dom.js";

const WIDTH = 1400, MARGIN = 24, LANE = 7;
const COLOURS = [[229, 56, 59], [255, 184, 61], [31, 158, 137]];

function colour(share) {
  const at = 2 * Math.min(1, Math.max(0, (share - 0.2) / 0.65));
  const [a, b] = at < 1 ? COLOURS : COLOURS.slice(1);
  return `rgb(${a.map((value, i) => value + (b[i] - value) * (at < 1 ? at : at - 1)).join()})`;
}

const tip = (text) => svg("title", {}, text);

function strip(way, unit, state) {
  const post = (metres) => way.first_post + metres * way.posts_per_m;
  const up = way.posts_per_m > 0;
  const x = (metres) => MARGIN + (WIDTH - 2 * MARGIN) * (up ? metres / way.length_m : 1 - metres / way.length_m);
  const top = 48, bottom = top + LANE * Math.max(...way.segments.map((s) => s[2]));
  const held = (device, name) => (state.overrides.some((o) => o.device === device && o.name === name) ? " held" : "");
  const speeds = state.road?.directions[way.name].speed_kph;
  const parts = [svg("text", { class: "name", x: MARGIN, y: 14 }, up ? `${way.name} →` : `← ${way.name}`)];
  way.segments.forEach(([from, to, lanes, posted], i) => {
    const at = post(Math.max(110, (from + to) / 2)).toFixed(2);
    const place = { x: Math.min(x(from), x(to)), width: Math.abs(x(to) - x(from)) + 0.5, y: top, height: LANE * lanes };
    const aim = { "data-kind": "block_lane", "data-what": way.name, "data-value": at };
    const fill = speeds ? colour(speeds[i] / posted) : "#21374d";
    const speed = speeds ? `: ${whole(speeds[i] / unit.kph)} ${unit.speed}` : "";
    parts.push(svg("rect", { class: "segment", fill, ...place, ...aim }, tip(`${unit.post} ${at}${speed}`)));
  });
  for (const [name, at] of Object.entries(way.signs)) {
    const kph = state.limits[name], size = kph ? 22 : 9;
    const place = { x: x(at) - size / 2, y: top - 5 - size, width: size, height: size, rx: 2 };
    const aim = { "data-kind": "set_sign", "data-what": name };
    parts.push(svg("rect", { class: `sign${kph ? " on" : ""}${held("sign", name)}`, ...place, ...aim }, tip(name)));
    if (kph) parts.push(svg("text", { class: "limit", x: x(at), y: top - 12, "text-anchor": "middle" }, whole(kph / unit.kph)));
  }
  for (const [name, at] of Object.entries(way.meters)) {
    const ramp = state.ramps[name], queued = ramp?.rate_vph ? Math.min(1, ramp.queue_veh / ramp.storage_veh) : 0;
    const about = ramp?.rate_vph ? `${name}: ${whole(ramp.rate_vph)} an hour, ${whole(ramp.queue_veh)} queued` : name;
    const looks = { class: `meter${ramp?.rate_vph ? " on" : ""}${held("meter", name)}`, cx: x(at), cy: bottom + 10, r: 6 };
    parts.push(svg("rect", { class: "queue", x: x(at) - 3, y: bottom + 16, width: 6, height: 14 * queued }));
    parts.push(svg("circle", { ...looks, "data-kind": "set_meter", "data-what": name }, tip(about)));
  }
  for (const b of state.blockages.filter((b) => b.direction === way.name))
    parts.push(svg("path", { class: "blocked", d: `M${x(b.at_m)} ${top + LANE * (b.lanes[0] - 0.5) - 11}l11 11-11 11-11-11z` }));
  const [low, high] = [post(0), post(way.length_m)].sort((a, b) => a - b);
  const step = [0.5, 1, 2, 5, 10, 20, 50].find((size) => (high - low) / size <= 12);
  for (let mark = Math.ceil(low / step - 1e-6) * step, first = true; mark <= high; mark += step, first = false) {
    const at = { x: x((mark - way.first_post) / way.posts_per_m), y: bottom + 42, "text-anchor": "middle" };
    parts.push(svg("text", at, first ? `${unit.post} ${Math.abs(mark) < 1e-9 ? 0 : mark}` : `${mark}`));
  }
  return svg("svg", { viewBox: `0 0 ${WIDTH} ${bottom + 48}`, role: "img", "aria-label": `Speeds on ${way.name}` }, ...parts);
}

export function drawRoad(layout, state) {
  $("#ways").replaceChildren(...layout.ways.map((way) => strip(way, layout.unit, state)));
  $("#road-note").textContent = "";
  if (!state.road) return;
  const ways = Object.values(state.road.directions);
  const vehicles = ways.flatMap((way) => way.vehicles), speeds = ways.flatMap((way) => way.speed_kph);
  const total = vehicles.reduce((a, b) => a + b, 0);
  const mean = vehicles.reduce((sum, count, i) => sum + count * speeds[i], 0) / (total || 1) / layout.unit.kph;
  $("#road-note").textContent = `${whole(total)} vehicles at ${whole(mean)} ${layout.unit.speed}, in ${state.road.engine.toUpperCase()}`;
}
