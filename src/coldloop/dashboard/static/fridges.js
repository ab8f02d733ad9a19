import { $, amount, clock, duration, label, rows, write } from "./dom.js";
import { Listing } from "./listing.js";

const STATES = ["alarm", "running", "resting", "shedding", "shed", "restoring", "no data"];
const QUEUE_ROWS = 7;
const MOST_NAMES = 12;

/** How far a fridge is below its service limit; Infinity if that is unknown. */
export function margin_c({ limit_c, temperature_c }, fridge) {
  const known = limit_c[fridge] != null && temperature_c[fridge] != null;
  return known ? limit_c[fridge] - temperature_c[fridge] : Infinity;
}

const RANKS = {
  site: () => 0,
  margin: margin_c,
  off_time: (fridges, fridge) => -(fridges.off_time_s[fridge] ?? -1),
  switched: (fridges, fridge) => -(fridges.last_switch[fridge]?.[0] ?? -1),
};

export class FridgeTable {
  constructor(redraw, order) {
    const section = $("#fridges");
    this.listing = new Listing(section, [...STATES, "excluded"], 25, redraw);
    this.order = $("select", section);
    this.order.onchange = redraw;
    this.body = $("tbody", section);
    // Rows move as the trial goes on. A press is for the fridge that was there when it began.
    let pressed;
    const orderOf = ({ target }) => target.closest("button")?.order;
    this.body.onpointerdown = (event) => (pressed = orderOf(event));
    this.body.onclick = (event) => orderOf(event) && order(event.detail ? pressed : orderOf(event));
  }

  draw({ fridges, objections }, mayControl) {
    const whyNot = new Map(objections.flatMap(({ names, why }) => names.map((name) => [name, why])));
    const is = (fridge, kind) =>
      kind === "excluded" ? fridges.excluded[fridge] : fridges.state[fridge] === kind;
    const rank = (fridge) => RANKS[this.order.value](fridges, fridge);
    rows(this.body, "#fridge-row", this.listing.choose(fridges.name, is, rank), (row, fridge) => {
      const [name, state, temperature, band, power, offTime, objection, reason, action] = row.cells;
      const excluded = fridges.excluded[fridge];
      const last = fridges.last_switch[fridge];
      row.classList.toggle("excluded", excluded);
      write(name, fridges.name[fridge]);
      label(state.firstChild, fridges.state[fridge]);
      write(temperature, amount(fridges.temperature_c[fridge], "°C", 1));
      temperature.classList.toggle("over", margin_c(fridges, fridge) <= 0);
      drawScale(band.firstChild, fridges, fridge);
      write(power, amount(fridges.power_w[fridge], "W"));
      write(offTime, duration(fridges.off_time_s[fridge]));
      write(objection, (objection.title = whyNot.get(fridges.name[fridge]) ?? ""));
      write(reason, (reason.title = last ? `${clock(last[0])} ${last[1]}: ${last[2]}` : ""));
      const button = action.firstChild;
      write(button, excluded ? "Include" : "Exclude");
      button.setAttribute("aria-label", `${button.textContent} ${fridges.name[fridge]}`);
      button.disabled = !mayControl;
      button.order = { action: "exclude", fridge: fridges.name[fridge], excluded: !excluded };
    });
  }
}

/** The thermostat's band, the service limit, and the temperature between them. */
function drawScale(scale, fridges, fridge) {
  const columns = [fridges.lower_c, fridges.upper_c, fridges.limit_c, fridges.temperature_c];
  const [lower, upper, limit, now] = columns.map((column) => column[fridge]);
  scale.hidden = [lower, upper, limit, now].includes(null);
  if (scale.hidden) return;
  const [from, to] = [Math.min(lower, limit - 1), Math.max(upper, limit)];
  const place = (value) => Math.min(Math.max(8 + (84 * (value - from)) / (to - from), 0), 100);
  for (const [name, value] of Object.entries({ lower, upper, limit, now })) {
    scale.style.setProperty(`--${name}`, `${place(value)}%`);
  }
  scale.title = `Thermostat ${lower} to ${upper} °C, limit ${limit} °C`;
}

export function drawUnexplained({ unexplained }) {
  $("#unexplained").hidden = !unexplained.length;
  rows($("#unexplained ul"), "#unexplained-row", unexplained, (row, { names, why }) => {
    write(row.children[0], names.join(", "));
    write(row.children[1], `${why}.`);
  });
}

export function drawObjections({ objections }) {
  $("#objections p").hidden = objections.length > 0;
  rows($("#objections ul"), "#objection-row", objections, (row, { names, why }) => {
    const more = names.length > MOST_NAMES ? ` and ${names.length - MOST_NAMES} more` : "";
    write(row.children[0], why);
    write(row.children[1], names.slice(0, MOST_NAMES).join(", ") + more);
  });
}

export function drawQueue({ queue, fridges, phase }) {
  const longest_s = fridges.off_time_s[queue[0]];
  rows($("#queue tbody"), "#queue-row", queue.slice(0, QUEUE_ROWS), (row, fridge, place) => {
    const [rank, name, bar, offTime, power] = row.cells;
    write(rank, place + 1);
    write(name, fridges.name[fridge]);
    bar.firstChild.style.width = `${(100 * fridges.off_time_s[fridge]) / longest_s}%`;
    write(offTime, duration(fridges.off_time_s[fridge]));
    write(power, amount(fridges.power_w[fridge], "W"));
  });
  const total = amount(queue.reduce((sum, fridge) => sum + fridges.power_w[fridge], 0), "W");
  const when = phase === "control" ? "can be shed now" : "could be shed under control";
  write($("#queue p"), queue.length ? `${queue.length} ${when}, ${total} in all.` : `None ${when}.`);
}
