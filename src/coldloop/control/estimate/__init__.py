"""From readings to what is known of each fridge. Nothing here decides anything.

    readings -> Intake -> one Tracker for each fridge -> Facts -> the observer and the guard

**One fridge.** A `Tracker` tells each reading to these parts, in this order:

- `CycleDetector` says whether the compressor runs. It believes a change once that has lasted a
  minute, and then dates it back. `Thermometer` says whether a temperature can be believed.
- `Interruption` knows whether the thermostat is in charge. It is not from an OFF until the
  compressor next starts, and the wait after the restore is the restart delay.
- `History` learns the usual periods, the thermostat's limits and the thermometer's lag, and its
  `Defrosts` learn when a defrost may come. It learns only from a *natural* period: one that the
  thermostat began and ended, with no shed, gap or defrost in it. From a shed it learns only
  how fast the air warms above the thermostat. A compressor that never stops has a `PlateauHistory`.
- `Envelope` keeps the warmest that the air can be, by the thermometer and by the cycle.
- The `OffTimeModel` predicts the OFF time. It reads the history, and nothing here reads it.
- `CoolingWatch` sees whether drawn power really cools. If it does not, that is a defrost.

The order matters in one place: as a period begins, the history must learn before the envelope and
the model take their limits from it. The interruption ends last, so that the restart after a shed
does not count as natural.

**The fleet.** Nearly every reading is *steady*: it moves a few numbers, and changes no state. The
parts keep those numbers in `rows`, and change them in plain functions. `Intake` runs those
functions over the columns of readings, and calls a tracker only for a reading that is not steady.
A tracker calls the very same functions, so the short way cannot give another result.
"""
