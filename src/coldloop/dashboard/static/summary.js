// The trial at a glance: its phase, five figures, and what has just happened.

import { $, add, amount, clock, label, rows, write } from "./dom.js";
import { margin_c } from "./fridges.js";

const PHASES = ["observe", "island", "disturb", "control", "release", "stop"];
const steps = PHASES.map((phase) => add($("#phases"), "li", phase));

export function drawSummary(trial) {
  PHASES.forEach((phase, place) => {
    steps[place].className = phase in trial.phases ? "past" : "";
    steps[place].setAttribute("aria-current", phase === trial.phase);
  });
  write($("#waiting"), trial.waiting && `Waiting for ${trial.waiting}`);
  frequencyTile(trial);
  fridgeTiles(trial);
  healthTile(trial.devices);
  rows($("#log tbody"), "#log-row", trial.log, (row, [time_s, kind, text]) => {
    write(row.cells[0], clock(time_s));
    label(row.cells[1].children[0], kind);
    write(row.cells[1].children[1], text);
  });
}

function tile(id, figure, detail, alarming = false) {
  const [, first, second] = $(id).children;
  write(first, figure);
  write(second, detail);
  $(id).classList.toggle("alarming", alarming);
}

function frequencyTile({ frequency_hz, nominal_hz, thresholds_hz, history }) {
  if (frequency_hz == null) return tile("#frequency", "–", "no trusted reading", "frequency_hz" in history);
  const off_hz = frequency_hz - nominal_hz;
  const passed = (hz) => (hz - nominal_hz) * (frequency_hz - hz) > 0;
  const detail = `${amount(Math.abs(off_hz), "Hz", 3)} ${off_hz < 0 ? "below" : "above"} ${nominal_hz}`;
  tile("#frequency", amount(frequency_hz, "Hz", 3), detail, Object.values(thresholds_hz).some(passed));
}

function fridgeTiles({ fridges, gauges }) {
  const count = (...states) => fridges.state.filter((state) => states.includes(state)).length;
  tile("#power", amount(gauges.fridges_w, "W"), `${count("running")} running`);
  const excluded = fridges.excluded.filter(Boolean).length;
  tile("#shed", count("shedding", "shed", "restoring"), `of ${fridges.name.length}${excluded ? `, ${excluded} excluded` : ""}`);
  const margins = fridges.name.map((_, fridge) => margin_c(fridges, fridge));
  const least = margins.reduce((one, other) => Math.min(one, other), Infinity);
  if (least === Infinity) return tile("#margin", "–", "no limit is known");
  tile("#margin", amount(least, "°C", 1), fridges.name[margins.indexOf(least)], least < 0);
}

function healthTile({ health }) {
  const count = (kind) => health.filter((one) => one === kind).length;
  const failing = count("fault") + count("silent");
  const unheard = count("unheard") ? `${count("unheard")} unheard` : "all fresh";
  const figure = failing ? `${failing} failing` : `${count("ok")} ok`;
  tile("#health", figure, failing ? `of ${health.length}` : unheard, failing > 0);
}
