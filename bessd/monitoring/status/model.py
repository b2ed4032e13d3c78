"""The document at `/status`. A number that is not known is null."""

import math
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, Field

from bessd.config.parties import Right
from bessd.control.plant.commands import Quantity
from bessd.control.plant.grid_code.functions import GridEvent
from bessd.control.plant.stages import Stages

Level = Literal["good", "limited", "warning", "stopped"]


def _known(value: float | None) -> float | None:
    return round(value, 4) + 0.0 if value is not None and math.isfinite(value) else None


Value = Annotated[float | None, AfterValidator(_known)]


class StatusSummary(BaseModel):
    """The state in plain words. The wording may change between releases."""

    level: Level
    headline: str
    detail: str
    remedy: str = ""


class PowerValues(BaseModel):
    """P > 0 discharges; Q > 0 raises the voltage."""

    p_kw: Value = None
    q_kvar: Value = None


class StageStatus(PowerValues):
    """One stage of the chain from the orders to the output, and what leaves it."""

    name: str = Field(description=", ".join(Stages._fields))
    cause: str | None = Field(description="In words. Null unless the stage cut something.")
    limit: str | None = Field(description="The same cause, as a word that does not change.")


class AvailablePower(BaseModel):
    can_discharge_kw: Value = Field(default=None, description="With no Q; 0 out of service.")
    can_charge_kw: Value = Field(default=None, description="Also a positive number.")


class GridStatus(BaseModel):
    frequency_hz: Value = None
    voltage_v: Value = None


class ConverterStatus(PowerValues):
    """As the converter measures them."""

    v_ac_v: Value = None


class MeterTestStatus(BaseModel):
    number: int = Field(description="As in the answer to its command.")
    result: str = Field(description="running, right, wrong or unknown")
    left_s: Value = None
    findings: list[str] = Field(default=[], description="In words, which may change.")
    p_scale: Value = Field(default=None, description="1 is right, and -1 is reversed.")
    q_scale: Value = None
    refresh_s: Value = None
    delay_s: Value = Field(default=None, description="The longest that fits.")
    settings: list[str] = Field(default=[], description="Lines for the site file.")


class ConnectionStatus(BaseModel):
    """Where the plant meets the grid. P > 0 exports."""

    meter: PowerValues | None = Field(
        description="Null if there is none. Unknown while it is at fault."
    )
    quality: str | None = Field(
        default=None, description="Of the meter: unverified, good, suspect or lost."
    )
    test: MeterTestStatus | None = Field(default=None, description="The last since start-up.")
    correction: PowerValues | None = Field(
        description="What regulation, if on, adds to the request."
    )
    export_limit_kw: Value = Field(description="In force, whoever set it.")
    import_limit_kw: Value = Field(description="Also a positive number.")


class BatteryStatus(BaseModel):
    soc_pct: Value = None
    v_dc_v: Value = None
    i_dc_a: Value = None


class EnduranceStatus(BaseModel):
    """How long the power sold, or else the rated power, can be held."""

    discharge_s: Value = None
    charge_s: Value = None


class ServiceStatus(PowerValues):
    """One of the site's services, and its response."""

    kind: str
    active: bool
    mode: str
    baseline_kw: Value
    name: str = Field(default="", description="Its kind, if it has no name.")
    capacity_kw: Value = Field(default=None, description="What is sold at this moment.")
    available: bool | None = Field(default=None, description="In full. Null while not active.")
    cause: str | None = Field(default=None, description="Why it is not available, in words.")
    advised_baseline_kw: Value = Field(
        default=None, description="With external charge management: for the trader to send."
    )


class AwardStatus(BaseModel):
    service: str
    start_s: float = Field(description="Since the epoch.")
    end_s: float
    capacity_kw: float


class DispatchableStatus(BaseModel):
    """What the sold services leave. A dispatch that stands has not been taken off."""

    discharge_kw: Value = None
    charge_kw: Value = Field(default=None, description="Also a positive number.")
    discharge_kwh: Value = None
    charge_kwh: Value = None


class AfrrStatus(BaseModel):
    set_point_kw: Value = Field(description="The operator's. Null if none is coming.")
    delivered_kw: Value = Field(description="Measured, less the baseline and the other services.")


class GridCodeState(BaseModel):
    events: list[str] = Field(description=f"Those under way, of {', '.join(GridEvent)}.")
    lfsm_kw: Value = Field(description="What LFSM adds to the request.")
    reactive_modes: list[str] = Field(description="Their names, by number.")
    cos_phi: Value = Field(description="Of a power factor mode. Negative absorbs Q.")


class OrderStep(BaseModel):
    value: Value = Field(description="Null in a gap.")
    until_s: Value = Field(description="Its end, since the epoch. Null if it has none.")
    text: str


class OrderStatus(BaseModel):
    """What a party has commanded, and has not yet run out."""

    quantity: str = Field(description=", ".join(Quantity))
    party: str | None = Field(default=None, description="Null for a stop, which no party owns.")
    master: str = Field(description="http, modbus or iec104; on_loss for a fallback limit.")
    sender: str
    source: str = Field(default="", description="Those three in words, which may change.")
    value: Value = Field(description="Null in a gap of a schedule.")
    left_s: Value = Field(description="Until it ends, unless it is renewed. Null if never.")
    while_connected: bool = Field(default=False, description="Its party's connection renews it.")
    held: bool = Field(default=False, description="It stays although its party is lost.")
    steps: list[OrderStep] = Field(default=[], description="The present one, up to the next value.")
    wins: bool = Field(description="False if a tighter, higher or newer order stands instead.")
    text: str = Field(description="In words, which may change.")


class PartyStatus(BaseModel):
    """One of the site file's `parties`, or any other sender that has an order."""

    name: str
    listed: bool = Field(description="Under `parties` in the site file.")
    may: list[str] = Field(description=", ".join(Right))
    connected: bool | None = Field(description="Null for a party that only uses HTTP.")
    sender: str | None = Field(description="Its host that was last connected.")
    lost: bool = Field(description="It has been disconnected for its `after_s`.")
    lost_at_s: Value = Field(description="When it was or will be lost, since the epoch.")
    releasable: bool
    orders: list[OrderStatus] = Field(description="Its share of the status's `orders`.")


class FaultStatus(BaseModel):
    name: str
    effect: str = Field(description="warn, zero or latch")
    meaning: str
    remedy: str
    units: list[str] = Field(
        default=[], description="Those that have it. Empty if it is the plant's."
    )


class UnitStatus(ConverterStatus, BatteryStatus, AvailablePower):
    """One converter and its battery, as they measure themselves."""

    name: str
    state: str = Field(
        description="waiting, serving, paused, faulted, recovering, latched or maintenance"
    )
    faults: list[str] = Field(description="Their names, the most severe first.")
    limit: str
    set_point: PowerValues
    pause_left_s: Value = Field(description="Of its own pause, apart from the plant's.")
    stopped_by_command: bool = False
    reason: str | None = Field(default=None, description="Why it is out of service, in words.")
    remedy: str = ""


class LinkState(BaseModel):
    name: str
    up: bool
    problem: str | None
    errors: int = Field(description="Failed Modbus exchanges since start-up.")
    unit: str | None = Field(default=None, description="The unit that the device belongs to.")


class OperationStatus(BaseModel):
    """An operator's start, stop or reset of one unit."""

    number: int = Field(description="As in the answer to its command.")
    unit: str
    action: str = Field(description="start, stop or reset")
    state: str = Field(description="running, done or failed")
    steps: list[str] = Field(description="Those begun. The last is under way, or is what failed.")
    problem: str | None = None


class StatusEvent(BaseModel):
    time_s: float = Field(description="Since the epoch.")
    level: Level
    text: str


class PairStatus(BaseModel):
    """This node of a standby pair, and what it knows of the other."""

    role: str = Field(description="active or standby")
    peer: str = Field(description="standby.peer")
    preferred: bool
    partner: str = Field(description="active, standby or lost")
    partner_release: str | None
    protected: bool = Field(description="The standby would take over by itself, with every order.")
    witness: str = Field(description="What shows a node's writes: heartbeat, timer or none.")
    differs: list[str] = Field(description="The keys under which the two site files differ.")
    role_changes: int = Field(description="Since start-up.")


class Status(AvailablePower):
    version: Literal[1] = 1
    site: str
    time_s: float = Field(description="Since the epoch.")
    state: str = Field(
        description="starting, waiting, serving, paused, faulted, recovering, latched, "
        "maintenance, standby or stalled"
    )
    ready: bool = Field(description="Serving, and not in a dry run.")
    dry_run: bool
    role: str = Field(default="single", description="active, standby or, with no pair, single")
    pair: PairStatus | None = None
    verdict: StatusSummary
    faults: list[FaultStatus] = Field(default=[], description="The most severe first.")
    warnings: list[str] = Field(default=[], description="Of bessd itself, in words.")
    limit: str = Field(default="none", description="What keeps the set-point short of the request.")
    stages: list[StageStatus] = Field(default=[], description="In order.")
    request: PowerValues = PowerValues()
    set_point: PowerValues = PowerValues()
    baseline: PowerValues = Field(
        default=PowerValues(), description="Charge management and dispatch."
    )
    dispatch: PowerValues = Field(default=PowerValues(), description="As much of it as is granted.")
    dispatch_left_s: Value = None
    pause_left_s: Value = None
    orders: list[OrderStatus] = Field(default=[], description="The oldest first.")
    parties: list[PartyStatus] = Field(default=[], description="The highest rank first.")
    grid: GridStatus = GridStatus()
    converter: ConverterStatus = ConverterStatus()
    connection: ConnectionStatus | None = Field(
        default=None, description="With a meter or a limit."
    )
    battery: BatteryStatus = BatteryStatus()
    endurance: EnduranceStatus = EnduranceStatus()
    services: list[ServiceStatus] = []
    dispatchable: DispatchableStatus = DispatchableStatus()
    awarded_services: list[str] = Field(default=[], description="The names that take awards.")
    awards: list[AwardStatus] = Field(
        default=[], description="Up to 24 blocks of each service, from the present one on."
    )
    afrr: AfrrStatus | None = Field(default=None, description="If the site sells it.")
    reactive_mode: str | None = Field(default=None, description="In force, if the site has modes.")
    grid_code: GridCodeState | None = Field(default=None, description="If the site has one.")
    units: list[UnitStatus] = Field(default=[], description="In the order of the site file.")
    links: list[LinkState] = []
    operations: list[OperationStatus] = Field(default=[], description="The last of each unit.")
    events: list[StatusEvent] = Field(default=[], description="The newest first.")
