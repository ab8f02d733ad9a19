import { drawCharts } from "./charts.js";
import { DeviceList } from "./devices.js";
import { $, clock, duration, write } from "./dom.js";
import { drawScriptEvents } from "./events.js";
import { FridgeTable, drawObjections, drawQueue, drawUnexplained } from "./fridges.js";
import { follow, mayControl, send } from "./link.js";
import { Player } from "./player.js";
import { drawSummary } from "./summary.js";

const STALE_AFTER_S = 2.5;
const NOTICES = ["notice", "warning", "link", "frozen"];
const NOTICE_FOR_S = 120;
const PAUSED = "Shedding is paused. The trial goes on, and shed fridges restart in turn.";

let frame = null;
let heardAt_ms = 0;
let connected = false;
let allowed = true;

const fridges = new FridgeTable(draw, order);
const devices = new DeviceList(draw);
const player = new Player(order);

/** Says whether the order was taken. */
async function order(what) {
  const problem = await send(what);
  say($("#refusal"), problem && `Not done: ${problem}`);
  return !problem;
}

/** A note that is refused stays in its box. */
async function addNote(event) {
  event.preventDefault();
  const box = $("#note input");
  if (box.readOnly) return; // its note is on its way
  box.readOnly = true;
  if (await order({ action: "note", text: box.value })) box.value = "";
  box.readOnly = false;
}

function say(element, text) {
  element.hidden = !text;
  write(element, text || "");
}

async function checkToken() {
  allowed = await mayControl();
  draw();
}

function draw() {
  if (!frame) return;
  const { trial, replay } = frame;
  const usable = allowed && !frame.ending;
  document.body.classList.toggle("replay", Boolean(replay));
  write($("#setting"), frame.setting);
  // It stays usable on stale data: the order may still get through, and says so if it does not.
  Object.assign($("#stop"), { hidden: Boolean(replay), disabled: !usable });
  Object.assign($("#pause"), { hidden: Boolean(replay), disabled: !usable || frame.stopping });
  write($("#pause"), frame.paused ? "Resume shedding" : "Pause shedding");
  $("#note").hidden = Boolean(replay);
  for (const control of $("#note").elements) control.disabled = !usable;
  if (!replay) $("#note input").placeholder = `Up to ${frame.most_note_characters} characters`;
  Object.assign($("#player"), { hidden: !replay, disabled: !usable });
  if (replay) player.draw(replay);
  drawFreshness();
  $("main").hidden = !trial;
  if (!trial) return;
  write($("#run"), trial.run);
  write($("#clock"), clock(trial.time_s));
  write($("#speed"), replay || trial.speed === 1 ? "" : trial.speed ? `${trial.speed}×` : "fast-forward");
  say($("#alarms"), !frame.ending && trial.alarms.map((text) => `Alarm: ${text}`).join("\n"));
  say($("#paused"), trial.paused && !frame.ending && PAUSED);
  const notice = trial.log.find(([at_s, kind]) => NOTICES.includes(kind) && at_s > trial.time_s - NOTICE_FOR_S);
  say($("#notice"), notice && `${clock(notice[0])} ${notice[1]}: ${notice[2]}`);
  drawSummary(trial);
  drawCharts(trial);
  drawQueue(trial);
  drawScriptEvents(trial);
  drawObjections(trial);
  drawUnexplained(trial);
  fridges.draw(trial, usable && !replay);
  devices.draw(trial.devices);
}

/** A word for how far the page can be believed, a tone, and an explanation if it needs one. */
function freshness() {
  const { ending, replay, stalled_s } = frame;
  const silent_s = (Date.now() - heardAt_ms) / 1000;
  if (ending) return ["Ended", ending.good ? "good" : "bad", `The trial has ended. ${ending.text}`];
  if (!connected || silent_s > STALE_AFTER_S + frame.period_s) {
    const text = `No word from coldloop for ${duration(silent_s)}: all below is old. Reconnecting.`;
    return ["Stale", "bad", text];
  }
  if (stalled_s) return ["Stale", "bad", `No control cycle for ${duration(stalled_s)}: all below is old.`];
  if (frame.stopping) return ["Stopping", "warn", "Stopping: every fridge is being given its power back."];
  const hint = allowed ? "" : "View only. For the controls, open the link that coldloop printed.";
  if (replay) return [replay.seeking ? "Seeking" : replay.paused ? "Paused" : "Playing", "", hint];
  return [frame.trial ? "Live" : "Starting", "", hint];
}

function drawFreshness() {
  if (!frame) return;
  const [word, tone, text] = freshness();
  document.body.dataset.freshness = word;
  document.title = `${frame.trial?.alarms.length ? "ALARM · " : ""}${word} · coldloop`;
  write($("#freshness"), word);
  $("#banner").className = tone;
  say($("#banner"), text);
}

$("#stop").onclick = () => order({ action: "stop" });
$("#pause").onclick = () => order({ action: frame.paused ? "resume" : "pause" });
$("#note").onsubmit = addNote;
addEventListener("hashchange", checkToken);
setInterval(drawFreshness, 500);
follow(
  (next) => {
    [frame, heardAt_ms] = [next, Date.now()];
    draw();
  },
  (open) => {
    connected = open;
    if (!open) return;
    say($("#refusal"), "");
    checkToken();
  },
);
