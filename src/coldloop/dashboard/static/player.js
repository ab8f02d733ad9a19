import { $, add, clock, write } from "./dom.js";

/** The controls of a replay. */
export class Player {
  constructor(order) {
    $("#play").onclick = () => order({ action: this.paused ? "play" : "pause" });
    $("#pace").onchange = ({ target }) => order({ action: "speed", speed: Number(target.value) });
    $("#seek").oninput = ({ target }) => {
      this.dragging = true;
      write($("#position"), clock(target.valueAsNumber));
    };
    $("#seek").onchange = async ({ target }) => {
      await order({ action: "seek", time_s: target.valueAsNumber });
      this.dragging = false;
    };
  }

  draw({ first_s, last_s, position_s, speed, paused }) {
    this.paused = paused;
    write($("#play"), paused ? "Play" : "Pause");
    if (speed !== this.speed) {
      const known = [...$("#pace").options].some((option) => Number(option.value) === speed);
      if (!known) add($("#pace"), "option", `${speed}×`).value = speed;
      $("#pace").value = this.speed = speed;
    }
    if (this.dragging) return;
    Object.assign($("#seek"), { min: first_s, max: last_s, value: position_s });
    write($("#position"), `${clock(position_s)} of ${clock(last_s)}`);
  }
}
