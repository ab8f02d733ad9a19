import { $, duration, label, rows, write } from "./dom.js";
import { Listing } from "./listing.js";

const WORST_FIRST = ["fault", "silent", "unheard", "ok"];

export class DeviceList {
  constructor(redraw) {
    this.listing = new Listing($("#devices"), WORST_FIRST, 60, redraw);
  }

  draw({ name, link, health, age_s, note }) {
    const is = (device, kind) => health[device] === kind;
    const shown = this.listing.choose(name, is, (device) => WORST_FIRST.indexOf(health[device]));
    rows($("#devices ul"), "#device-row", shown, (item, device) => {
      const [state, title, age, detail] = item.children;
      label(state, health[device]);
      write(title, name[device]);
      write(age, duration(age_s[device]));
      write(detail, note[device]);
      item.title = `${name[device]} (${link[device]})`;
    });
  }
}
