// Shows a live run, and sends the operator's actions.

import { $, html, percent, whole } from "./dom.js";
import { MODES, agentRow, call, conduct, drawScene, ifChanged, linkReport, showStatus, when } from "./scene.js";

const PACES = [1, 10, 60, 600, null];
const ENDINGS = { complete: "Finished", failed: "Failed", interrupted: "Interrupted" };
const form = $("form").elements;
let layout, state, actions;

async function send(order) {
  $("#problem").textContent = await call("/action", order).then(() => "", (error) => error.message);
  await refresh();
}

function drawHeader() {
  const { status, pace, lag_ms: lag, time_s: now } = state;
  $("#progress div").style.width = percent((now - layout.start_s) / (layout.end_s - layout.start_s));
  if (ENDINGS[status] && !state.is_written) showStatus("Writing the results", "warn");
  else if (ENDINGS[status]) showStatus(ENDINGS[status], status === "complete" ? "" : "bad");
  else if (status === "waiting") showStatus(`Waiting for ${state.awaited.join(", ")}`, "warn");
  else if (status !== "running") showStatus(status === "paused" ? "Paused" : "Starting", "warn");
  else if (lag > 1000) showStatus(`${(lag / 1000).toFixed(1)} s behind`, "bad");
  else showStatus(pace === 1 ? "Real time" : pace ? `${pace}× real time` : "Full speed", "");
  $("#pause").textContent = status === "paused" ? "Resume" : "Pause";
  [...$("#paces").children].forEach((button, i) => button.setAttribute("aria-pressed", PACES[i] === pace));
}

function liveRow([role, strategy]) {
  const outside = state.controllers[role], busy = state.busy_s[role] ?? 0;
  const ms = outside ? outside.latency_ms : 1000 * state.answer_s[role];
  let [level, about] = ["", state.strategies[role] ?? strategy];
  if (outside) [level, about] = conduct(outside);
  if (busy > 2) [level, about] = [busy > 15 ? "bad" : "warn", `busy for ${whole(busy)} s`];
  if (state.awaited.includes(role)) [level, about] = ["bad", outside ? `gone: ${MODES[outside.mode]}` : "not connected"];
  const latency = Number.isFinite(ms) ? `${ms < 10 ? ms.toFixed(1) : whole(ms)} ms` : "";
  return agentRow(role, level, about, latency);
}

async function refresh() {
  state = await call("/state");
  drawHeader();
  drawScene(layout, state, (name) => send({ kind: "cancel", name }));
  if (form.kind.value) explain();
  $("#agents ul").replaceChildren(...Object.entries(layout.roles).map(liveRow));
  const entry = ([time, what]) => html("li", {}, html("time", {}, time), what);
  ifChanged("log", state.log, () => $("#log").replaceChildren(...state.log.map(entry)));
}

function offeredActions() {
  const { ways, quays, unit } = layout, all = (key) => ways.flatMap((way) => Object.keys(way[key]));
  return {
    close_quay: { title: "Close a quay", key: "quay", names: quays.map((quay) => quay.name), minutes: 240 },
    block_lane: { title: "Block a lane", key: "direction", names: ways.map((way) => way.name), minutes: 10, value: ["post", `At ${unit.post}`, 1] },
    set_meter: { title: "Override a meter", key: "ramp", names: all("meters"), minutes: 15, value: ["rate_vph", "Per hour", 1] },
    set_sign: { title: "Override a sign", key: "sign", names: all("signs"), minutes: 15, value: ["limit_kph", unit.speed, unit.kph] },
    take_measure: { title: "Order a countermeasure", key: "name", names: layout.measures, minutes: 0 },
    use_strategy: { title: "Swap a strategy", key: "role", names: Object.keys(layout.swaps), minutes: 0 },
    set_key: { title: "Change a key", key: "key", names: layout.keys, minutes: 0, value: ["value", "New value"] },
  };
}

const dollars = (usd) => `${state.money_sign}${whole(usd)}`;
const hours = (h) => (h >= 48 ? `${+(h / 24).toFixed(1)} days` : h >= 1 ? `${+h.toFixed(1)} h` : `${whole(60 * h)} min`);

function quote({ content, after_h: lead, for_h: planned, setup_usd: once, usd_per_day: daily, payer }) {
  const from = state.time_s + 3600 * lead, left = (layout.end_s - from) / 3600;
  const lasts = Math.min(left, form.minutes.valueAsNumber / 60 || planned || left);
  const price = [once && `${dollars(once)} once`, daily && `${dollars(daily)} a day`].filter(Boolean).join(" and ");
  const begins = lead ? `Lead time ${hours(lead)}: it would begin ${when(layout, from)}` : "It begins at once";
  if (left <= 0) return `${begins}, after the run's end.`;
  const bill = price ? `${price}: ${dollars(once + (daily * lasts) / 24)} in this run, paid by ${payer}.` : "It has no price of its own.";
  return `${begins}, for ${hours(lasts)}. ${bill} (${content})`;
}

function explain() {
  const kind = form.kind.value, what = form.what.value, about = kind === "set_key" ? layout.about_keys[what] : {};
  $("#value-label").textContent = [actions[kind].value?.[1], about.unit].filter(Boolean).join(", ");
  const text = {
    set_key: () => `${about.meaning} Now: ${`${state.values[what] || "not set"} ${state.values[what] ? about.unit : ""}`.trim()}.`,
    take_measure: () => quote(layout.about_measures[what]),
    use_strategy: () => `Now: ${state.strategies[what]}.`,
  }[kind];
  $("#meaning").textContent = state && text ? text() : "";
}

// Keys are grouped by their table, and each is named with the start of its meaning.
function keyOptions() {
  const groups = new Map();
  for (const key of layout.keys) {
    const table = key.split(".")[0], meaning = layout.about_keys[key].meaning.split(/[.:,] |\.$/)[0];
    if (!groups.has(table)) groups.set(table, html("optgroup", { label: table }));
    groups.get(table).append(new Option(`${meaning} (${key})`, key));
  }
  return groups.values();
}

function chooseWhat() {
  if (form.kind.value === "use_strategy") form.strategy.replaceChildren(...layout.swaps[form.what.value].map((name) => new Option(name)));
  explain();
}

function choose(kind, what, value = "") {
  const action = actions[kind], overrides = kind === "set_meter" || kind === "set_sign";
  form.kind.value = kind;
  form.what.replaceChildren(...(kind === "set_key" ? keyOptions() : action.names.map((name) => new Option(name, name, false, name === what))));
  Object.assign(form.value, { type: kind === "set_key" ? "text" : "number", value, required: !overrides && !!action.value, placeholder: overrides ? "off" : "" });
  form.minutes.value = action.minutes;
  $("#what-label").textContent = action.key[0].toUpperCase() + action.key.slice(1);
  chooseWhat();
  $("#value-field").hidden = !action.value;
  $("#lane-field").hidden = kind !== "block_lane";
  $("#strategy-field").hidden = kind !== "use_strategy";
  $("#release").hidden = !overrides;
  $("#minutes-label").textContent = kind === "take_measure" ? "Minutes (0: as planned)" : action.minutes ? "Minutes" : "Minutes (0: for good)";
}

function order(minutes) {
  const kind = form.kind.value, { key, value } = actions[kind];
  const order = { kind, minutes, [key]: form.what.value };
  if (kind === "set_key") order.value = form.value.value;
  else if (value && form.value.value !== "") order[value[0]] = form.value.valueAsNumber * value[2];
  if (kind === "use_strategy") order.strategy = form.strategy.value;
  if (kind === "block_lane") order.lane = form.lane.valueAsNumber;
  return order;
}

function setUp() {
  actions = offeredActions();
  const kinds = Object.keys(actions).filter((kind) => actions[kind].names.length);
  form.kind.append(...kinds.map((kind) => new Option(actions[kind].title, kind)));
  if (kinds.length) choose(kinds[0]);
  for (const pace of PACES)
    $("#paces").appendChild(html("button", {}, pace ? `${pace}×` : "Full")).onclick = () => send({ kind: "pace", pace });
  $("#pause").onclick = () => send({ kind: state.status === "paused" ? "resume" : "pause" });
  $("#step").onclick = () => send({ kind: "step" });
  $("#release").onclick = () => send(order(0));
  form.kind.onchange = () => choose(form.kind.value);
  $("form").onchange = () => ($("#problem").textContent = "");
  form.what.onchange = chooseWhat;
  form.minutes.oninput = explain;
  $("#apply").onclick = (event) => event.detail < 2; // false drops the second of a double click
  $("form").onsubmit = (event) => (event.preventDefault(), send(order(form.minutes.valueAsNumber)));
  $("main").onpointerdown = ({ target }) => {
    const aim = target.closest("[data-kind]")?.dataset;
    if (aim) choose(aim.kind, aim.what, aim.value);
  };
}

export async function operate(given) {
  layout = given;
  setUp();
  for (await refresh(); !state.is_written; await refresh())
    await new Promise((wake) => setTimeout(wake, document.hidden ? 2000 : 500));
  await linkReport(state.report);
}
