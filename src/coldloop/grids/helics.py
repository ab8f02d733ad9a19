"""A grid that another program simulates, reached as a federate of a HELICS co-simulation."""

import math
import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Annotated, Any, TypeVar

from pydantic import Field

from coldloop.errors import ColdloopError, InputError
from coldloop.grids.grid import SET_NOMINAL, Grid
from coldloop.grids.helics_network import address_of, check_free, wait_for_broker
from coldloop.grids.helics_queries import Queries
from coldloop.settings import Positive, Settings

T = TypeVar("T")

_LEAVE_S = 2.0
# HELICS would print into the output of --json. Its errors are read from a buffer instead.
_LOGGING = "--consoleloglevel=no_print --fileloglevel=error --logbuffer=10"
Key = Annotated[str, Field(min_length=1, max_length=200)]


class HelicsSettings(Settings):
    """A co-simulation over ZeroMQ. It needs the extra `helics`."""

    step_s: Annotated[float, Field(ge=0.001, le=60)] = 0.1
    """The time between two exchanges of load and frequency."""
    host: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]*$", max_length=253)] = (
        "127.0.0.1"
    )
    """The broker's IPv4 address or host name. Any but the default may open ports to the network."""
    port: Annotated[int, Field(ge=1024, le=65_000)] = 23_404
    """The broker's port. HELICS also takes some of the next ones."""
    start_broker: bool = True
    """False to join a broker that runs already."""
    federates: Annotated[int, Field(ge=2, le=100)] = 2
    """How many federates coldloop's own broker waits for, including coldloop."""
    federate: Key = "coldloop"
    """coldloop's name in the federation."""
    power_key: Key = "coldloop/{bus}/power"
    """The key under which each bus's load is published, in W. `{bus}` stands for its name."""
    frequency_key: Key = "grid/{bus}/frequency"
    """The key from which each bus's frequency is read, in Hz."""
    join_s: Annotated[float, Field(gt=0, le=3600)] = 60.0
    """How long to wait for the other federates, on the wall clock."""
    timeout_s: Annotated[float, Field(gt=0, le=3600)] = 10.0
    """How long to wait for one step, on the wall clock."""
    stale_s: Positive = 1.0
    """With no new frequency for longer than this, in simulated time, the run fails."""


class HelicsGrid(Grid):
    """It publishes the load for a step at the step's start, and reads the frequency at its end."""

    settings_model = HelicsSettings
    in_process = False
    notes = ("The grid is another program's, reached over HELICS.",)

    def __init__(self, settings: HelicsSettings, buses: Sequence[str], nominal_hz: float) -> None:
        super().__init__(settings, buses, nominal_hz)
        try:
            import helics
        except ImportError:
            raise InputError(
                "the grid helics needs an extra: pip install 'coldloop[helics]'"
            ) from None
        if len(self.buses) > 1 and "{bus}" not in settings.power_key:
            raise InputError("helics.power_key: put {bus} in it, so that each bus has its own key")
        self.step_s, self._helics = settings.step_s, helics
        self._power_keys = [settings.power_key.replace("{bus}", bus) for bus in self.buses]
        self._frequency_keys = [settings.frequency_key.replace("{bus}", bus) for bus in self.buses]
        # HELICS counts whole nanoseconds, which a step of 1/60 s is not. Rounding up keeps our
        # times from falling just before those at which a partner publishes.
        self._period_ns = math.ceil(round(self.step_s * 1e9, 3))
        self._broker: Any = None
        self._federate: Any = None
        self._caller: _Caller | None = None
        self._steps = 0
        self._heard_s = [0.0] * len(self.buses)
        self._deviations_hz = [0.0] * len(self.buses)

    def start(self, load_w: Sequence[float]) -> None:
        super().start(load_w)
        settings = self.settings
        broker = own = address_of(settings.host)
        if settings.start_broker:
            check_free(broker, settings.port)
        else:
            own = wait_for_broker(broker, settings.port, settings.join_s)
        self._caller = _Caller()
        late = (
            f"the federation on port {settings.port} was not complete after {settings.join_s:g} s; "
            "start the other federates, or raise join_s"
        )
        self._call(lambda: self._join(broker, own), settings.join_s, late)
        self._call(self._check_subscribers, settings.join_s, late)

    def step(self, duration_s: float, load_w: Sequence[float]) -> Sequence[float]:
        self._steps += 1
        time_s, timeout_s = self._steps * self.step_s, self.settings.timeout_s
        late = (
            f"the time {time_s:g} s was not granted within {timeout_s:g} s, so a federate or the "
            "broker has died or stalled. If it is only slow, raise timeout_s"
        )
        self._call(lambda: self._exchange(load_w, time_s), timeout_s, late)
        return list(self._deviations_hz)

    def close(self) -> None:
        if self._caller is None:
            return
        self._caller.end()
        self._caller = None
        # The first thread may be waiting for ever, so leaving gets one of its own.
        for leave in (self._leave, self._end_broker):
            caller = _Caller()
            with suppress(TimeoutError, self._helics.HelicsException):
                caller.call(leave, _LEAVE_S)
            caller.end()

    def _call(self, function: Callable[[], T], timeout_s: float, late: str) -> T:
        assert self._caller is not None
        try:
            return self._caller.call(function, timeout_s)
        except TimeoutError:
            raise ColdloopError(f"HELICS: {late}") from None
        except self._helics.HelicsException as error:
            reason = str(error)
            with suppress(TimeoutError, self._helics.HelicsException):
                reason = self._caller.call(self._logged_error, _LEAVE_S) or reason
            raise ColdloopError(f"HELICS, on port {self.settings.port}: {reason}") from None

    def _logged_error(self) -> str | None:
        error = self._queries.first_error() if self._federate is not None else None
        if error and "wait_for_current_time" in error:
            return (
                "another federate sets wait_for_current_time_update. coldloop needs that flag, and "
                "only one federate may have it; clear it in the other"
            )
        return error

    @property
    def _queries(self) -> Queries:
        return Queries(self._helics, self._federate)

    def _join(self, broker_address: str, own_address: str) -> None:
        helics, settings = self._helics, self.settings
        common = f"--local_interface=tcp://{own_address} --timeout={settings.join_s * 1000:.0f}ms"
        if settings.start_broker:
            ports = f"--port={settings.port} --portstart={settings.port + 2}"
            arguments = f"--federates={settings.federates} {ports} {common} --loglevel=no_print"
            self._broker = helics.helicsCreateBroker("zmq", "", arguments)
        info = helics.helicsCreateFederateInfo()
        helics.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
        broker = f"--broker_address=tcp://{broker_address} --brokerport={settings.port}"
        helics.helicsFederateInfoSetCoreInitString(
            info, f"--federates=1 {broker} {common} {_LOGGING}"
        )
        helics.helicsFederateInfoSetIntegerProperty(
            info, helics.HELICS_PROPERTY_INT_CONSOLE_LOG_LEVEL, helics.HELICS_LOG_LEVEL_NO_PRINT
        )
        helics.helicsFederateInfoSetTimeProperty(
            info, helics.HELICS_PROPERTY_TIME_PERIOD, self._period_ns / 1e9
        )
        # With the second flag a time is granted only after the others have published at that time.
        for flag in ("UNINTERRUPTIBLE", "WAIT_FOR_CURRENT_TIME_UPDATE"):
            helics.helicsFederateInfoSetFlagOption(
                info, getattr(helics, f"HELICS_FLAG_{flag}"), True
            )
        federate = self._federate = helics.helicsCreateValueFederate(settings.federate, info)
        self._publications = [
            helics.helicsFederateRegisterGlobalTypePublication(federate, key, "double", "W")
            for key in self._power_keys
        ]
        self._inputs = [
            helics.helicsFederateRegisterSubscription(federate, key, "Hz")
            for key in self._frequency_keys
        ]
        helics.helicsFederateEnterInitializingMode(federate)
        self._publish(self.start_w)
        helics.helicsFederateEnterExecutingMode(federate)

    def _check_subscribers(self) -> None:
        """A partner with a typo in its subscription reads zero, and HELICS does not complain."""
        helics = self._helics
        if helics.helicsFederateGetState(self._federate) != helics.HELICS_STATE_EXECUTION:
            reason = self._logged_error() or "the federation ended as it began"
            raise ColdloopError(f"HELICS, on port {self.settings.port}: {reason}")
        for key, publication in zip(self._power_keys, self._publications, strict=True):
            option = helics.HELICS_HANDLE_OPTION_CONNECTIONS
            if not helics.helicsPublicationGetOption(publication, option):
                found = f"no federate subscribes to {key!r}"
            elif self._queries.is_only_recorded(key):
                found = f"only federates that publish nothing subscribe to {key!r}"
            else:
                continue
            raise InputError(
                f"HELICS: {found}, so the grid would not feel that load. Correct the partner's "
                "subscription, or set power_key to the key that it reads"
            )

    def _publish(self, load_w: Sequence[float]) -> None:
        for publication, power_w in zip(self._publications, load_w, strict=True):
            self._helics.helicsPublicationPublishDouble(publication, power_w)

    def _exchange(self, load_w: Sequence[float], time_s: float) -> None:
        """Publish the load, and take each bus's frequency at the end of the step."""
        helics, wanted_s = self._helics, self._steps * self._period_ns / 1e9
        self._publish(load_w)
        granted_s = helics.helicsFederateRequestTime(self._federate, wanted_s)
        if abs(granted_s - wanted_s) > self.step_s / 2:
            reason = self._logged_error() or f"the federation ended before {time_s:g} s"
            raise ColdloopError(f"HELICS: {reason}")
        for bus, (key, one) in enumerate(zip(self._frequency_keys, self._inputs, strict=True)):
            if helics.helicsInputIsUpdated(one):
                self._take(bus, helics.helicsInputGetDouble(one), time_s)
            elif time_s - self._heard_s[bus] > self.settings.stale_s + 1e-9:
                raise ColdloopError(
                    f"HELICS: nothing was published as {key!r} from {self._heard_s[bus]:g} s to "
                    f"{time_s:g} s. {self._queries.why_silent(key)}"
                )

    def _take(self, bus: int, frequency_hz: float, time_s: float) -> None:
        if not math.isclose(frequency_hz, self.nominal_hz, abs_tol=self.nominal_hz / 2, rel_tol=0):
            raise ColdloopError(
                f"HELICS: {self._frequency_keys[bus]!r} is {frequency_hz:g} at {time_s:g} s, far "
                f"from {self.nominal_hz:g} Hz; publish the frequency itself, in Hz, or "
                + SET_NOMINAL
            )
        self._heard_s[bus], self._deviations_hz[bus] = time_s, frequency_hz - self.nominal_hz

    def _leave(self) -> None:
        if self._federate is not None:
            self._helics.helicsFederateDisconnect(self._federate)

    def _end_broker(self) -> None:
        if self._broker is not None:
            self._helics.helicsBrokerWaitForDisconnect(self._broker, round(_LEAVE_S * 500))
            self._helics.helicsBrokerDisconnect(self._broker)


class _Caller:
    """A thread for calls that may never return. It does not keep the process from ending."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]
        self._calls = queue.SimpleQueue()
        threading.Thread(target=self._serve, name="helics", daemon=True).start()

    def call(self, function: Callable[[], T], timeout_s: float) -> T:
        answer: Future[T] = Future()
        self._calls.put((function, answer))
        return answer.result(timeout_s)

    def end(self) -> None:
        self._calls.put(None)

    def _serve(self) -> None:
        while call := self._calls.get():
            function, answer = call
            try:
                answer.set_result(function())
            except Exception as error:
                answer.set_exception(error)
