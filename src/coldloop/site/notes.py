"""What a reader of a trial's results must know of where they come from."""

from coldloop import plugins
from coldloop.site.build import SIMULATED, Site
from coldloop.site.config import TrialConfig
from coldloop.site.events import standing_load_w
from coldloop.site.played import Logs

NOT_ARMED = "Not armed: no real output moves. Decisions show what --arm would do."


def site_notes(config: TrialConfig, site: Site, logs: Logs, arm: bool) -> list[str]:
    """Whole sentences on what is simulated, modelled, played or not armed."""
    notes = []
    if site.real:
        notes += _of_bench(config, site, arm)
    if site.models:
        notes.append(_of_models(site))
    listed = site.fridges[: len(config.fridge)]
    if blind := sum(spec.live and not spec.thermometer for spec in listed):
        kind = "listed" if site.models else "real"
        notes.append(f"{blind} {kind} fridges have no thermometer, so their sheds are unaudited.")
    if config.simulated_fridges and config.lab.fleet.declare_restart_delays:
        notes.append(
            "The controller was told each simulated fridge's true restart delay "
            "(lab.fleet.declare_restart_delays)."
        )
    elif config.simulated_fridges and not config.lab.fleet.kind:
        notes.append(
            "The simulated fridges declare no restart delay, so the guard allows the longest until "
            "a test shed has shown it. lab.fleet.declare_restart_delays = true tells it the true "
            "ones."
        )
    if logs.fridges:
        count = config.simulated_fridges
        notes.append(
            f"{count} fridges play {min(count, len(logs.fridges))} recordings. Once switched, "
            "each is a model fitted to its log."
        )
        if any(recording.temperature_c is None for recording in logs.fridges):
            notes.append("Temperatures are modelled, in an assumed band, where a log has none.")
    if grid := site.lab.settings.grid:
        notes += site.lab.island.grid.notes
        if grid.scale != 1:
            notes.append(f"The grid feels the lab's load {grid.scale:,.10g} times over.")
    elif config.lab.grid:
        notes.append("[lab.grid] was not used: it needs a simulated meter, and script.island.")
    notes += _of_dump_load(config)
    if logs.frequency:
        notes.append("The frequency is played open-loop: shedding does not move it.")
    return notes


def _of_dump_load(config: TrialConfig) -> list[str]:
    if not (standing_w := standing_load_w(config.script.events())):
        return []
    return [
        f"To make the steps down, the dump load draws {standing_w:g} W from before the script "
        "starts, and the generator carries that."
    ]


def _of_bench(config: TrialConfig, site: Site, arm: bool) -> list[str]:
    notes = []
    simulated = [
        device.name
        for device in site.devices
        if device.address == SIMULATED and "." not in device.name  # a fridge's have a dot
    ]
    if config.simulated_fridges:
        simulated.append(f"{config.simulated_fridges} fridges")
    if simulated:
        notes.append(f"Part of this bench is simulated: {', '.join(simulated)}.")
    if not arm:
        notes.append(NOT_ARMED)
    return notes


def _of_models(site: Site) -> str:
    schemes = sorted({device.address.scheme for device in site.models})
    drivers = (f"{scheme}:// by {plugins.load('drivers', scheme).__name__}" for scheme in schemes)
    return f"{len(site.models)} devices are models, not hardware: {', '.join(drivers)}."
