"""The vocabulary that the controller and the drivers share: the API for writing a driver."""

from coldloop.devices.clock import Clock
from coldloop.devices.device import Address, Device, Quantity, Reading, Role
from coldloop.devices.driver import Driver
from coldloop.devices.emulator import Backing, EmulatedDevice, Emulator

__all__ = [
    "Address",
    "Backing",
    "Clock",
    "Device",
    "Driver",
    "EmulatedDevice",
    "Emulator",
    "Quantity",
    "Reading",
    "Role",
]
