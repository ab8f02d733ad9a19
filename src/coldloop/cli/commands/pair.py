"""coldloop pair"""

from typing import Annotated

from typer import Option

from coldloop.cli.options import Assignments, ConfigName, Json, overrides
from coldloop.cli.output import print_json, say, warn
from coldloop.masking import mask_secrets

_OPENING_S = 2.0
"""A link that is missing has failed by then, and nobody is sent to the devices in vain."""


def pair(
    config: ConfigName,
    link: Annotated[
        list[str] | None,
        Option(
            metavar="ADDRESS",
            help="Pair on this Zigbee stick or Zigbee2MQTT broker, and not on the config's.",
        ),
    ] = None,
    seconds: Annotated[
        float, Option(metavar="S", min=0, max=254, help="Seconds for which devices may join.")
    ] = 60,
    assignments: Assignments = None,
    as_json: Json = False,
) -> None:
    """Let Zigbee devices join, and print their lines for the site file.

    Example: coldloop pair my-bench.toml --link deconz:///dev/ttyACM0
    """
    import asyncio
    import json

    from coldloop.bench.pair import pair_devices
    from coldloop.devices import Address
    from coldloop.settings import load_config
    from coldloop.site.addresses import device_of
    from coldloop.site.build import real_devices
    from coldloop.site.config import TrialConfig

    # The policy has no part in pairing, and may be a class that is not at hand.
    settings = load_config(TrialConfig, config, overrides(assignments, {"policy": {}}))
    links = [Address.parse(one) for one in link or []]
    with asyncio.Runner() as runner:
        prompt = f"Put each device into pairing mode within {seconds:g} s."
        runner.get_loop().call_later(_OPENING_S, warn, prompt)
        found = runner.run(pair_devices(settings, links, seconds))
    if as_json:
        devices = [
            {"role": role, "address": mask_secrets(str(address)), "profile": profile}
            for role, address, profile in found
        ]
        return print_json({"devices": devices})
    say(f"# {len(found)} devices. Put each line under the [[fridge]] that the device belongs to.")
    known = {device_of(device.address): device.name for device in real_devices(settings)}
    for role, address, profile in found:
        shown = json.dumps(mask_secrets(str(address)))
        name = known.get(device_of(address))
        remark = f"  # already {json.dumps(name)}" if name else ""
        say(f"{role} = {{ address = {shown}, profile = {json.dumps(profile)} }}{remark}")
    return None
