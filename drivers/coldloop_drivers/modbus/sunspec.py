"""Where a SunSpec device keeps its models."""

from collections.abc import Sequence
from typing import NamedTuple

from coldloop.errors import DeviceError
from coldloop_drivers.modbus.client import Client
from coldloop_drivers.modbus.errors import NoReply, Refused
from coldloop_drivers.modbus.frames import READ_HOLDING, unpack_words

MARK = unpack_words(b"SunS")
BASES = (40000, 50000, 0)
END = 0xFFFF
HEADER = 2
"""A model's ID and length."""
_COMMON = 1
"""The model with which each device's part of the list begins."""
_MAX_MODELS = 100


class WrongModels(DeviceError):
    """The unit lacks a model that the profile needs, or has several to choose from."""


class SunSpecModel(NamedTuple):
    id: int
    address: int
    """Of its ID register."""
    size: int
    """Header included. The device's own length counts, not the standard's."""


class Models:
    """One unit's list of models, which is read when it is first needed."""

    def __init__(self, client: Client, instance: int | None) -> None:
        self._client, self._instance = client, instance
        self._models: list[SunSpecModel] = []
        self._bases: Sequence[int] = BASES
        self._silent_at: int | None = None
        """The address in the list at which the unit last gave no reply."""

    def forget(self) -> None:
        self._models = []

    async def address_of(self, ids: Sequence[int], size: int) -> int:
        """Of the model to use among those with these IDs. It must have `size` registers."""
        if len(self._candidates(ids)) < (self._instance or 1):
            self._models = await self._read_list(await self._find_base() + len(MARK))
        candidates = self._candidates(ids)
        listed = " and ".join(f"model {one.id} at address {one.address}" for one in candidates)
        if self._instance is None and len(candidates) > 1:
            raise WrongModels(
                f"it is ambiguous which SunSpec model to use, {listed}; "
                f"choose with instance=1 to instance={len(candidates)} in the address"
            )
        index = (self._instance or 1) - 1
        if candidates and index >= len(candidates):
            raise WrongModels(f"it has only SunSpec {listed}; lower the address's instance")
        if not candidates or candidates[index].size < size:
            raise WrongModels(
                f"it has the SunSpec models {list(dict.fromkeys(one.id for one in self._models))}, "
                f"and the profile needs a whole one of {list(ids)}; enable that model on the "
                "device, or choose another profile"
            )
        return candidates[index].address

    def _candidates(self, ids: Sequence[int]) -> list[SunSpecModel]:
        """An inverter lists its meters as further devices. Of each, the first of `ids` counts."""
        devices: list[list[SunSpecModel]] = [[]]
        for model in self._models:
            if model.id == _COMMON:
                devices.append([])
            if model.id in ids:
                devices[-1].append(model)
        candidates = []
        for models in filter(None, devices):
            preferred = min((one.id for one in models), key=ids.index)
            candidates += [one for one in models if one.id == preferred]
        return candidates

    async def _find_base(self) -> int:
        bases = self._bases
        for index, base in enumerate(bases):
            try:
                if await self._pair(base) == MARK:
                    self._bases = (base, *bases[:index], *bases[index + 1 :])
                    return base
            except Refused:
                continue
            except NoReply:
                # The unit may be dead, or silent only here. The next poll begins at the next base.
                self._bases = (*bases[index + 1 :], *bases[: index + 1])
                raise
        raise DeviceError(
            f"no SunSpec mark at any of the addresses {BASES}; check the unit number, and that "
            "SunSpec is enabled on the device"
        )

    async def _read_list(self, address: int) -> list[SunSpecModel]:
        models = []
        for _ in range(_MAX_MODELS):
            model_id, length = await self._header(address)
            if model_id == END or address + HEADER + length > 0xFFFE:
                break
            models.append(SunSpecModel(model_id, address, HEADER + length))
            address += HEADER + length
        return models

    async def _header(self, address: int) -> tuple[int, ...]:
        """Some lists have no end marker, and the unit refuses or ignores a read beyond them."""
        try:
            return await self._pair(address)
        except Refused as refusal:
            if not refusal.is_about_the_request:
                raise
        except NoReply:
            if address != self._silent_at:  # the first time, it may be a lost frame
                self._silent_at = address
                raise
        return END, 0

    async def _pair(self, address: int) -> tuple[int, ...]:
        return unpack_words(await self._client.read(READ_HOLDING, address, 2))
