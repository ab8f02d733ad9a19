// The figures of each event of the script.

import { $, amount, label, rows, write } from "./dom.js";

export function drawScriptEvents({ script_events }) {
  $("#script").hidden = !script_events.length;
  rows($("#script tbody"), "#script-row", script_events, (row, event) => {
    const [name, extreme, rate, restored, error] = row.cells;
    write(name.children[0], event.name);
    label(name.children[1], event.state);
    // A step down raises the frequency.
    const isRise = event.load_w < 0 && event.peak_hz != null;
    write(extreme, isRise ? `peak ${amount(event.peak_hz, "", 3)}` : amount(event.nadir_hz, "", 3));
    write(rate, amount(event.rocof_hz_per_s, "", 3));
    write(restored, restoreTime(event));
    write(error, amount(event.rms_error_hz, "", 3));
  });
}

function restoreTime({ restore_time_s, nadir_hz, state }) {
  if (restore_time_s != null || nadir_hz == null) return amount(restore_time_s, "s");
  return state === "so far" ? "not yet" : "never";
}
