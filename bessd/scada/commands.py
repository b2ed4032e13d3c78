"""The commands, as the bodies of their routes. Their docstrings are published in the OpenAPI."""

import math
from concurrent.futures import Future
from typing import Annotated, Any, Literal, Protocol, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from bessd.config.schema import hint
from bessd.config.services.reactive import LEAST_COS_PHI
from bessd.config.site import Site
from bessd.control.plant import commands
from bessd.control.plant.commands import Action, Command, Quantity, Schedule, Step
from bessd.control.services.awards import Award
from bessd.errors import InputError
from bessd.gil import rest
from bessd.monitoring.status.formatting import span

MAX_BODY_BYTES = 256 * 1024
MAX_STEPS = 1000
MAX_DURATION_S = 24 * 3600
MAX_AHEAD_S = 8 * 24 * 3600  # for the end of a schedule with clock times
MAX_AWARD_AHEAD_S = 366 * 24 * 3600
SAME_TIME_S = 1e-3

Duration = Annotated[float, Field(gt=0, le=MAX_DURATION_S)]
Power = Annotated[float, Field(ge=-1e9, le=1e9)]
Magnitude = Annotated[float, Field(ge=0, le=1e9)]


class _Body(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, extra="forbid", allow_inf_nan=False)


class DispatchStep(_Body):
    """P > 0 discharges; Q > 0 raises the voltage. One that is left out is not ordered."""

    duration_s: Duration
    p_kw: Power | None = None
    q_kvar: Power | None = None
    start: Annotated[
        AwareDatetime | None,
        Field(strict=False, description="With a zone. By default, as the step before ends."),
    ] = None

    def model_post_init(self, _: Any) -> None:
        rest()  # or a long schedule would be validated in one hold of the GIL


class CommandRequest(_Body):
    @classmethod
    def verb(cls) -> str:
        return cls.__name__.removesuffix("Request").lower()

    @classmethod
    def route(cls) -> str:
        return f"/{cls.verb()}"

    def command(self, site: Site, wall_s: float) -> Command:
        """As the controller takes it."""
        raise NotImplementedError


class UnitRequest(CommandRequest):
    unit: Annotated[
        str | None,
        Field(min_length=1, max_length=100, description="One unit, rather than the whole plant."),
    ] = None


class DispatchRequest(CommandRequest):
    """Add these steps to the request, one after another from now, in place of any earlier ones.

    Together they may last 24 hours; or, with clock times, end within 8 days.
    """

    steps: Annotated[list[DispatchStep], Field(min_length=1, max_length=MAX_STEPS, fail_fast=True)]

    @property
    def duration_s(self) -> float:
        return math.fsum(step.duration_s for step in self.steps)

    @model_validator(mode="after")
    def _within_a_day(self) -> Self:
        if round(self.duration_s, 3) > MAX_DURATION_S and not any(s.start for s in self.steps):
            raise ValueError(f"the steps last {self.duration_s:g} s; the limit is 24 h")
        return self

    def command(self, site: Site, wall_s: float) -> Command:
        return commands.dispatch(self.from_now(wall_s))

    def from_now(self, wall_s: float) -> list[Step]:
        """What is still to come, with a step that asks for nothing in each gap."""
        coming, free_s = [], -math.inf  # in seconds from now
        for number, step in enumerate(self.steps):
            start_s = step.start.timestamp() - wall_s if step.start else free_s if number else 0.0
            if start_s < free_s - SAME_TIME_S:
                raise InputError(f"the step at {step.start} starts before the one before it ends")
            if (gap_s := start_s - max(free_s, 0.0)) > SAME_TIME_S:
                coming.append(Step(gap_s, None, None))
            if (free_s := start_s + step.duration_s) > 0:
                coming.append(Step(min(step.duration_s, free_s), step.p_kw, step.q_kvar))
        if not coming:
            raise InputError(f"the schedule ended {span(-free_s)} ago")
        if free_s > MAX_AHEAD_S:
            raise InputError(f"the schedule ends in {free_s / 86400:.1f} days; the limit is 8")
        return coming


class CancelRequest(CommandRequest):
    """End the party's dispatch now. With the right `operate`, end a meter test too."""

    def command(self, site: Site, wall_s: float) -> Command:
        return commands.dispatch([])


class PauseRequest(UnitRequest):
    """Hold the plant at zero, services included, for this long. Or one unit: the rest serve on."""

    duration_s: Duration

    def command(self, site: Site, wall_s: float) -> Command:
        return commands.order(Quantity.PAUSE, 1.0, self.duration_s, unit=self.unit)


class ResumeRequest(UnitRequest):
    """End the pause now. A unit's own pause ends only if that unit is named."""

    def command(self, site: Site, wall_s: float) -> Command:
        return commands.order(Quantity.PAUSE, None, 0.0, unit=self.unit)


class ResetRequest(UnitRequest):
    """Release latched faults, and tell a device that shows a fault to clear it.

    A cause that is still there latches again. A fault of the meter is the whole plant's.
    """

    def command(self, site: Site, wall_s: float) -> Command:
        return Command(Action.RESET, unit=self.unit)


class StartRequest(UnitRequest):
    """From a zero set-point, connect the battery and then start the converter.

    A unit that was stopped by name starts only if it is named.
    """

    def command(self, site: Site, wall_s: float) -> Command:
        return Command(Action.START, unit=self.unit)


class StopRequest(UnitRequest):
    """From a zero set-point, stop the converter and then disconnect the battery."""

    def command(self, site: Site, wall_s: float) -> Command:
        return Command(Action.STOP, unit=self.unit)


class MaintenanceRequest(UnitRequest):
    """Hold a unit at zero until further notice, or end that. It raises no alert meanwhile.

    A site with one converter needs no `unit`.
    """

    on: bool

    def command(self, site: Site, wall_s: float) -> Command:
        unit = site.units[0].name if self.unit is None and not site.units[1:] else self.unit
        return commands.order(Quantity.MAINTENANCE, 1.0 if self.on else None, math.inf, unit=unit)


class ReleaseRequest(CommandRequest):
    """End the orders of a party that is not connected, if the site file allows that."""

    party: Annotated[str, Field(min_length=1, max_length=100)]

    def command(self, site: Site, wall_s: float) -> Command:
        return Command(Action.RELEASE, target=self.party)


class SwitchOverRequest(CommandRequest):
    """Swap the roles of a standby pair. The answer comes once the partner is in control.

    Sent to a standby whose partner is silent, it says that the partner has been switched off.
    """

    @classmethod
    def verb(cls) -> str:
        return "switch-over"

    def command(self, site: Site, wall_s: float) -> Command:
        return Command(Action.SWITCH_OVER)


class LimitRequest(CommandRequest):
    """Keep export and import within these for this long. One that is left out is lifted.

    The tightest limit holds, whoever set it.
    """

    duration_s: Duration
    export_limit_kw: Magnitude | None = None
    import_limit_kw: Magnitude | None = None

    def command(self, site: Site, wall_s: float) -> Command:
        def schedule(limit_kw: float | None) -> Schedule:
            return () if limit_kw is None else ((self.duration_s, limit_kw),)

        schedules = map(schedule, (self.export_limit_kw, self.import_limit_kw))
        return Command(Action.ORDER, schedules=tuple(zip(commands.LIMITS, schedules, strict=True)))


class ReactiveRequest(CommandRequest):
    """Choose the reactive mode, the power factor, or both, for this long.

    One that is left out stays as it is. If both are left out, the party's choices end.
    """

    duration_s: Duration | None = None
    mode: Annotated[
        str | None,
        Field(min_length=1, max_length=100, description="`fixed`, or one of the site's modes."),
    ] = None
    cos_phi: Annotated[float | None, Field(ge=LEAST_COS_PHI, le=1)] = None
    direction: Annotated[
        Literal["absorb", "inject"] | None, Field(description="By default, the site file's.")
    ] = None

    def command(self, site: Site, wall_s: float) -> Command:
        names, values = commands.reactive_modes(site), dict[Quantity, float]()
        if self.mode is not None:
            if self.mode not in names:
                raise InputError(f"mode: none is named {self.mode!r}{hint(self.mode, list(names))}")
            values[Quantity.Q_MODE] = names.index(self.mode)
        if self.cos_phi is not None:
            usual = [entry.direction for entry in site.power_factor_modes]
            absorbs = (self.direction or [*usual, "absorb"][0]) == "absorb"
            values[Quantity.COS_PHI] = -self.cos_phi if absorbs else self.cos_phi
        elif self.direction:
            raise InputError("direction: it goes only with cos_phi")
        if not values:
            return Command(Action.ORDER, schedules=((Quantity.Q_MODE, ()), (Quantity.COS_PHI, ())))
        if self.duration_s is None:
            raise InputError("duration_s: required, but missing")
        schedules = [(key, ((self.duration_s, float(value)),)) for key, value in values.items()]
        return Command(Action.ORDER, schedules=tuple(schedules))


class AfrrRequest(CommandRequest):
    """The grid operator's aFRR set-point. It has to keep coming. P > 0 discharges."""

    p_kw: Power

    def command(self, site: Site, wall_s: float) -> Command:
        return commands.order(Quantity.AFRR, self.p_kw, commands.afrr_hold_s(site))


class AwardedBlock(_Body):
    """From its start until just before its end. Both need a zone."""

    service: Annotated[str, Field(min_length=1, max_length=100, description="Its name.")]
    start: Annotated[AwareDatetime, Field(strict=False)]
    end: Annotated[AwareDatetime, Field(strict=False)]
    capacity_kw: Annotated[Magnitude, Field(description="0 is a block not won.")]

    def model_post_init(self, _: Any) -> None:
        rest()


class AwardsRequest(CommandRequest):
    """The capacities won at auction. For its time, each replaces earlier ones of its service.

    They must end within a year. One that has ended is left out.
    """

    awards: Annotated[list[AwardedBlock], Field(min_length=1, max_length=MAX_STEPS, fail_fast=True)]

    def command(self, site: Site, wall_s: float) -> Command:
        return Command(Action.AWARD, awards=self.to_come(wall_s))

    def to_come(self, wall_s: float) -> tuple[Award, ...]:
        awards = []
        for each in self.awards:
            start_s, end_s = each.start.timestamp(), each.end.timestamp()
            what = f"the award of {each.service} at {each.start}"
            if end_s <= start_s:
                raise InputError(f"{what} does not end after its start")
            if end_s > wall_s and max(end_s - wall_s, wall_s - start_s) > MAX_AWARD_AHEAD_S:
                raise InputError(f"{what} reaches more than a year from now")
            awards.append(Award(each.service, start_s, end_s, each.capacity_kw))
        if (ended_s := wall_s - max(award.end_s for award in awards)) >= 0:
            raise InputError(f"the last of these awards ended {span(ended_s)} ago")
        return tuple(award for award in awards if award.end_s > wall_s)


class MeterTestRequest(CommandRequest):
    """Step P and Q by 12 % of the rating, there and back twice, to test the connection's meter.

    It takes under a minute. Its result is `connection.test` in /status.
    """

    @classmethod
    def verb(cls) -> str:
        return "test-meter"

    def command(self, site: Site, wall_s: float) -> Command:
        return Command(Action.TEST_METER)


COMMANDS = (
    DispatchRequest,
    CancelRequest,
    LimitRequest,
    ReactiveRequest,
    AfrrRequest,
    AwardsRequest,
    PauseRequest,
    ResumeRequest,
    ResetRequest,
    StartRequest,
    StopRequest,
    MaintenanceRequest,
    MeterTestRequest,
    ReleaseRequest,
    SwitchOverRequest,
)


class Accepted(BaseModel):
    accepted: str = Field(description="What was done, in words.")
    operation: int | None = Field(
        default=None, description="If steps follow, their number under `operations` in /status."
    )
    test: int | None = Field(default=None, description="The number of a meter test.")
    warnings: list[str] | None = Field(default=None, description="In words. It is still in force.")


class Submit(Protocol):
    """From any thread. The future ends once the command is in force, and confirmed."""

    def __call__(
        self, request: CommandRequest | Command, sender: str, party: str = "", /
    ) -> Future[Accepted]: ...


LOOP_ANSWERS_WITHIN_S = 2.0


class ErrorAnswer(BaseModel):
    error: str = Field(description="Why, in words.")
