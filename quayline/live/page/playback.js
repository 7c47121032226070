// Plays a stored run: the slider, its disruptions, and the command that forks it.

import { $, html, percent } from "./dom.js";
import { agentRow, call, conduct, drawScene, linkReport, showStatus, when } from "./scene.js";

// Simulated seconds for each second of playing.
const SPEEDS = [[10, "10 s"], [60, "1 min"], [600, "10 min"], [3600, "1 h"], [21600, "6 h"], [86400, "1 day"], [604800, "1 week"]];
const PLAYS_FOR_S = 60, FRAME_MS = 50;
const slider = $("#slider");
let layout, wanted, speed, isPlaying = false, wake = () => {};

function goTo(seconds) {
  wanted = Math.min(layout.recording.last_s, Math.max(layout.start_s, seconds));
  slider.value = wanted;
  wake();
}

function play(isOn) {
  if (isOn && wanted >= layout.recording.last_s) goTo(layout.start_s);
  isPlaying = isOn;
  $("#pause").textContent = isOn ? "Pause" : "Play";
  showStatus(isOn ? "Playing" : "Paused", "");
  wake();
}

function setUpSpeeds(length) {
  const usual = Math.max(0, SPEEDS.findLastIndex(([own]) => own * PLAYS_FOR_S <= length));
  const choose = (chosen) => {
    speed = chosen;
    for (const button of $("#paces").children) button.setAttribute("aria-pressed", Number(button.value) === speed);
  };
  for (const [own, name] of SPEEDS.slice(Math.max(0, usual - 2), usual + 2))
    $("#paces").appendChild(html("button", { value: own }, `${name}/s`)).onclick = () => choose(own);
  choose(SPEEDS[usual][0]);
}

function setUpMarks(length) {
  const share = (seconds) => Math.min(1, (seconds - layout.start_s) / length);
  layout.disruptions.forEach(({ from_s: from, to_s: to, what }, i) => {
    const row = $("#disruptions ol").children[i].firstChild;
    const style = { left: percent(share(from)), width: percent(share(to) - share(from)) };
    const mark = html("i", { style, title: `${what}, ${row.lastChild.textContent}` });
    row.disabled = false;
    mark.onclick = row.onclick = () => goTo(from);
    if (from <= layout.recording.last_s) $("#marks").append(mark);
  });
}

function setUp() {
  const { start_s: start, recording: { last_s: last, opens_s: opens, worst, report } } = layout;
  document.body.classList.add("recording");
  $(".kicker").textContent = "Quayline · playback";
  $("#agents h2 span").textContent = "";
  for (const part of ["#step", "#progress", "#operator"]) $(part).hidden = true;
  for (const part of ["#timeline", "#fork"]) $(part).hidden = false;
  Object.assign(slider, { min: start, max: last, oninput: () => goTo(slider.valueAsNumber) });
  slider.onkeydown = (event) => {
    const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (direction) event.preventDefault(), goTo(wanted + direction * speed);
  };
  $("#first").textContent = when(layout, start);
  $("#last").textContent = when(layout, last);
  $("#pause").onclick = () => play(!isPlaying);
  $("#copy").onclick = () => navigator.clipboard.writeText($("#command").textContent);
  setUpSpeeds(last - start);
  setUpMarks(last - start || 1);
  for (const [what, at] of Object.entries(worst)) {
    const button = html("button", {}, what, html("small", {}, when(layout, at)));
    button.onclick = () => goTo(at);
    $("#worst ol").append(html("li", {}, button));
    $("#worst").hidden = false;
  }
  if (report) linkReport(report);
  goTo(opens);
  play(false);
}

function draw(state) {
  drawScene(layout, state);
  slider.setAttribute("aria-valuetext", when(layout, state.time_s));
  const [folder, hour] = state.fork?.split(/ (?=--at-h \S+$)/) ?? ["The run ends here.", "Move the slider back."];
  $("#command").replaceChildren(folder, " ", html("span", {}, hour));
  $("#copy").disabled = !state.fork;
  const row = ([role, strategy]) => agentRow(role, ...(state.controllers[role] ? conduct(state.controllers[role]) : ["", state.strategies[role] ?? strategy]), "");
  $("#agents ul").replaceChildren(...Object.entries(layout.roles).map(row));
}

// One request is open at a time, and it is for the latest moment, so a dragged slider never queues.
export async function playBack(given) {
  layout = given;
  setUp();
  for (let shown; ; ) {
    if (shown === wanted && !isPlaying) await new Promise((resolve) => (wake = resolve));
    const began = performance.now();
    shown = wanted;
    draw(await call(`/state?at_s=${shown}`));
    if (!isPlaying) continue;
    await new Promise((resolve) => setTimeout(resolve, FRAME_MS));
    if (isPlaying) goTo(wanted + (speed * Math.min(500, performance.now() - began)) / 1000);
    if (wanted >= layout.recording.last_s) play(false);
  }
}
