"""All that the page may send. It is numbers and fixed words, so nothing in it can name a file or code."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from sonata_actors.errors import InputError
from sonata_actors.records.trace import MOST_AGENTS, MOST_COORDINATES

LONGEST = 4096
"""Characters in one command."""
MOST_ROUNDS = 10_000
MOST_CHANGES = 1000
"""That one run has met. Each is kept, so that the run can be played again."""
MOST_BUILT = 12
"""Agents in a network that is built on the page."""

Agent = Annotated[int, Field(ge=0, lt=MOST_AGENTS)]
Quantity = Literal["x", "y", "phi", "mass", "step"]
Panel = Literal["network", "plane", "supplies", "values", "timeline", "weights"]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", frozen=True, allow_inf_nan=False)

    opening: int | None = None
    """How many times a scene had been opened, in the view that this command was given on."""


class Ask(_Strict):
    do: Literal["view", "script", "mend", "restart", "skip"]


class Play(_Strict):
    do: Literal["play"]
    rounds: Annotated[int, Field(ge=1, le=100)] = 1


class Go(_Strict):
    """To a round that has been played."""

    do: Literal["go"]
    round: Annotated[int, Field(ge=0)]


class Watch(_Strict):
    """Which of the agents' numbers the chart follows."""

    do: Literal["watch"]
    quantity: Quantity = "x"
    coordinate: Annotated[int, Field(ge=0, lt=MOST_COORDINATES)] = 0


class Choose(_Strict):
    """A scene, by its place in the menu, or an answer to the chapter's question."""

    do: Literal["open", "answer"]
    number: Annotated[int, Field(ge=0)]


class OnLink(_Strict):
    do: Literal["cut", "heal"]
    sender: Agent
    receiver: Agent


class Drop(_Strict):
    """A message of the round that was played last."""

    do: Literal["drop"]
    exchange: Annotated[int, Field(ge=0)]
    sender: Agent
    receiver: Agent


class OnAgent(_Strict):
    do: Literal["leave", "join", "lie", "confess"]
    agent: Agent


class Slow(_Strict):
    do: Literal["slow"]
    agent: Agent
    factor: Annotated[float, Field(ge=1, le=1000)]


class Partition(_Strict):
    """With no agents, it ends the partition."""

    do: Literal["partition"]
    agents: Annotated[list[Agent], Field(max_length=MOST_AGENTS)]


class Slide(_Strict):
    """The chance of loss, or the median delay in seconds."""

    do: Literal["loss", "delay"]
    value: Annotated[float, Field(ge=0, le=1)]


class Step(_Strict):
    do: Literal["step"]
    twin: Literal[0, 1] = 0
    value: Annotated[float, Field(gt=0)]


class Grow(_Strict):
    """Add an agent that is linked to this one, or delete this one."""

    do: Literal["add", "delete"]
    agent: Agent


class Wire(_Strict):
    """Join two agents in both directions, from the sender only, or not at all."""

    do: Literal["wire"]
    sender: Agent
    receiver: Agent
    ways: Annotated[int, Field(ge=0, le=2)]


class StartAt(_Strict):
    do: Literal["start"]
    agent: Agent
    value: Annotated[float, Field(ge=0, le=10)]


class UseProtocol(_Strict):
    do: Literal["protocol"]
    name: Literal["average", "push-sum", "max-consensus", "min-consensus"]


class Reshape(_Strict):
    do: Literal["shape"]
    name: Literal["ring", "line", "star", "complete"]


class Teach(_Strict):
    """Send the class to the teacher's chapter, show them the teacher's run, or give them their own back."""

    do: Literal["gather", "show", "release"]


class Chosen(BaseModel, strict=True, extra="forbid"):
    """An agent, a link, or with `exchange` a message."""

    agent: Agent | None = None
    sender: Annotated[int, Field(lt=MOST_AGENTS)] | None = None
    receiver: Agent | None = None
    exchange: Annotated[int, Field(ge=0)] | None = None


class Point(_Strict):
    """What the teacher's page has open, for all other pages to open too. It changes no run."""

    do: Literal["point"]
    panels: tuple[Panel, Panel]
    axis: Literal["rounds", "seconds"]
    round: int | None
    """That is being walked through, exchange by exchange."""
    exchange: Annotated[int, Field(ge=0)]
    chosen: Chosen | None
    twin: Literal[0, 1]


Edit = Grow | Wire | StartAt | UseProtocol | Reshape
Change = OnLink | Drop | OnAgent | Slow | Partition | Slide | Step
Command = Ask | Play | Go | Watch | Choose | Change | Edit | Teach | Point

_COMMAND: TypeAdapter[Command] = TypeAdapter(Annotated[Command, Field(discriminator="do")])


def parse(text: object) -> Command:
    if not isinstance(text, str):
        raise InputError("a command must be JSON text")
    if len(text) > LONGEST:
        raise InputError(f"this command is too long: it has {len(text):,} characters, and {LONGEST:,} is the most")
    try:
        return _COMMAND.validate_json(text)
    except ValidationError as error:
        mistake = error.errors()[0]
        where = "".join(f"{step}: " for step in mistake["loc"])
        raise InputError(f"this command is malformed: {where}{mistake['msg']}"[:400]) from None
