"""A session of the playground: its twins, its place in the chapters, and its answer to each command."""

import json
from collections.abc import Sequence
from typing import Any

from sonata_actors.errors import InputError, ProtocolError, describe_failure
from sonata_actors.playground import commands
from sonata_actors.playground.actions import Action, action_for, mending
from sonata_actors.playground.chapters import BUILT_IN, Scene
from sonata_actors.playground.script import script
from sonata_actors.playground.twin import Twin
from sonata_actors.playground.view import controls, twin_view


class Session:
    """It knows nothing of how commands reach it. The page sets the pace, by asking for each round."""

    def __init__(self, own: Scene | None = None) -> None:
        self._scenes: Sequence[Scene] = [*filter(None, [own]), *BUILT_IN]
        self._own_twins = own and own.twins()
        """They are kept while another scene is open, since they may be the user's live simulation."""
        self._open(0)

    @property
    def round(self) -> int:
        return self.twins[0].position

    def answer(self, text: object) -> str:
        """To one command, as JSON: a `view`, a `script` or an `error`. A command that is refused changes nothing."""
        reply: dict[str, Any]
        try:
            command = commands.parse(text)
            self._adopt_changes()
            if command.do == "script":
                return json.dumps({"script": script(self.twins)})
            self._obey(command)
            reply = {"view": self._view()}
        except (InputError, ProtocolError, MemoryError) as error:
            reply = {"error": describe_failure(error)}
        return json.dumps(reply, separators=(",", ":"), allow_nan=False)

    def _obey(self, command: commands.Command) -> None:
        match command:
            case commands.Ask(do="mend"):
                self._change([mending(twin.simulation) for twin in self.twins])
            case commands.Ask(do="restart"):
                self._open(self._number)
                for twin in self.twins:
                    twin.forget()
            case commands.Ask():
                pass
            case commands.Play():
                if self.round + command.rounds > self.twins[0].first + commands.MOST_ROUNDS:
                    raise InputError(f"a session has at most {commands.MOST_ROUNDS:,} rounds; rewind, or start again")
                self._go(self.round + command.rounds)
            case commands.Go():
                if not self.twins[0].first <= command.round <= self._furthest:
                    raise InputError(f"round {command.round:,} has not been played here")
                self._go(command.round)
            case commands.Watch():
                if command.coordinate >= self.twins[0].simulation.problem.x0.shape[1]:
                    raise InputError(f"there is no coordinate {command.coordinate}")
                self._watch = command
            case commands.Choose():
                self._open(command.number) if command.do == "open" else self._predict(command.number)
            case commands.Drop():
                self._drop(command)
            case _:
                self._change(self._actions_for(command))

    def _open(self, number: int) -> None:
        if number >= len(self._scenes):
            raise InputError(f"there is no scene {number}")
        scene = self._scenes[number]
        self.twins = self._own_twins if self._own_twins and number == 0 else scene.twins()
        self._number, self._watch = number, commands.Watch(do="watch", quantity=scene.watch)
        self._prediction: int | None = None
        self._explanation = ""

    def _predict(self, choice: int) -> None:
        """Play the chapter's own run to its end, from a fresh start, and rewind it for the page to show."""
        if not (question := self._scenes[self._number].question) or choice >= len(question.choices):
            raise InputError(f"there is no answer {choice} to choose here")
        self._open(self._number)
        for command in question.setup:
            self._obey(commands.parse(json.dumps(command)))
        self._go(question.rounds)
        for twin in self.twins:
            twin.ghosts.clear()
        self._prediction, self._explanation = choice, question.explain(*(twin.simulation for twin in self.twins))[0]
        self._go(0)

    def _actions_for(self, command: commands.Change) -> list[list[Action]]:
        """A change strikes both twins, so that they stay comparable. Only the step is each one's own."""
        if isinstance(command, commands.Step) and command.twin >= len(self.twins):
            raise InputError("there is no second twin")
        return [
            [action_for(command, twin.simulation)] if getattr(command, "twin", number) == number else []
            for number, twin in enumerate(self.twins)
        ]

    def _change(self, actions: list[list[Action]]) -> None:
        """All twins take their actions, or none does. One that has diverged stays as it is."""
        if all(twin.diverged for twin in self.twins):
            raise InputError(
                "this run has diverged, and nothing can bring it back; rewind, and make the change earlier"
            )
        taken = [[] if twin.diverged else some for twin, some in zip(self.twins, actions, strict=True)]
        try:
            for twin, some in zip(self.twins, taken, strict=True):
                for action in some:
                    action.apply(twin.simulation)
        except BaseException:
            self._go(self.round, afresh=True)
            raise
        for twin, some in zip(self.twins, taken, strict=True):
            twin.record(some)

    def _drop(self, command: commands.Drop) -> None:
        """A round is all or nothing, so it is played again, under a rule that loses this one message."""
        round, message = self.round, [command.exchange, command.sender, command.receiver]
        sent = (one[:3] for twin in self.twins for one in twin.messages())
        if round == self.twins[0].first or message not in sent:
            raise InputError("no such message was sent in the last round that was played here")
        since = [twin.actions.get(round, []) for twin in self.twins]
        self._go(round - 1)
        try:
            self._change(self._actions_for(command))
        finally:
            self._go(round)
        if any(since):
            self._change(since)

    def _go(self, round: int, *, afresh: bool = False) -> None:
        for twin in self.twins:
            try:
                twin.go(round, afresh=afresh)
            except (InputError, ProtocolError):  # Both then stand before the round that failed.
                for each in self.twins:
                    each.go(twin.position, afresh=True)
                raise

    def _adopt_changes(self) -> None:
        """A notebook's cell may have played on. The session then begins anew from there."""
        if not self.twins[0].untouched:
            self.twins[0] = Twin(self.twins[0].simulation, self.twins[0].label, None)

    @property
    def _furthest(self) -> int:
        return min(max(twin.seen) for twin in self.twins)

    def _view(self) -> dict[str, Any]:
        scene = self._scenes[self._number]
        question = scene.question and {
            "text": scene.question.text,
            "choices": scene.question.choices,
            "rounds": scene.question.rounds,
            "prediction": self._prediction,
            "right": None if self._prediction is None else scene.question.right,
            "explanation": self._explanation,
        }
        return {
            "menu": [[one.group, one.title] for one in self._scenes],
            "scene": {"number": self._number, "question": question}
            | {name: getattr(scene, name) for name in ("title", "text", "rule", "panels", "axis", "speed")},
            "rounds": [self.twins[0].first, self.round, self._furthest],
            "watch": self._watch.model_dump(exclude={"do"}),
            "controls": controls(self.twins[0].simulation),
            "twins": [twin_view(twin, self._watch) for twin in self.twins],
        }
