"""A session of the playground: its twins, its place in the chapters, and its answer to each command."""

import json
from collections.abc import Sequence
from typing import Any

from sonata_actors.errors import InputError, ProtocolError, describe_failure
from sonata_actors.playground import commands
from sonata_actors.playground.actions import Action, action_for, mending
from sonata_actors.playground.chapters import BUILT_IN, Scene
from sonata_actors.playground.design import ROUNDS, Design
from sonata_actors.playground.script import script
from sonata_actors.playground.twin import Twin
from sonata_actors.playground.view import controls, twin_json


class Session:
    """It knows nothing of how commands reach it. The page sets the pace, by asking for each round."""

    def __init__(self, own: Scene | None = None, *, first: int = 0, most_rounds: int = commands.MOST_ROUNDS) -> None:
        self.answers: dict[str, int] = {}
        """The choice that was made in each chapter, by its title."""
        self._settled: set[str] = set()
        """The chapters that were played to their end after that."""
        self._designs: dict[str, Design] = {}
        """What was built in free play, which is kept while another scene is open."""
        self._design: Design | None = None
        self._most_rounds, self._openings = most_rounds, 0
        self._scenes: Sequence[Scene] = [*filter(None, [own]), *BUILT_IN]
        self._own_twins = own and own.twins()
        """They are kept while another scene is open, since they may be the user's live simulation."""
        self._open(first)

    @property
    def scene(self) -> Scene:
        return self._scenes[self._number]

    @property
    def progress(self) -> list[int]:
        """It changes with every round that a twin plays."""
        return [twin.position for twin in self.twins]

    @property
    def round(self) -> int:
        return self.twins[0].position

    def answer(self, text: object) -> str:
        """To one command, as JSON: a `view`, a `script` or an `error`. A command that is refused changes nothing."""
        try:
            command = commands.parse(text)
            self._adopt_changes()
            if command.do == "script":
                return json.dumps({"script": script(self.twins)})
            if command.opening in (None, self._openings) or command.do == "open":  # Else the teacher has moved us on.
                self._obey(command)
            twins = ",".join(twin_json(twin, self._watch, built=bool(self._design)) for twin in self.twins)
            return f'{{"view":{{"twins":[{twins}],{json.dumps(self._view(), allow_nan=False)[1:]}}}'
        except (InputError, ProtocolError, MemoryError) as error:
            return json.dumps({"error": describe_failure(error)})

    def _obey(self, command: commands.Command) -> None:
        match command:
            case commands.Ask(do="mend"):
                self._change([mending(twin.simulation) for twin in self.twins])
            case commands.Ask(do="restart"):
                self._open(self._number)
                for twin in () if self._design else self.twins:  # The user's own are not built again.
                    twin.forget()
            case commands.Ask(do="skip"):
                self._go(self.scene.question.rounds if self.scene.question else self.round)
            case commands.Ask():
                pass
            case commands.Play():
                if self.round + command.rounds > self.twins[0].first + self._most_rounds:
                    raise InputError(f"a run has at most {self._most_rounds:,} rounds; rewind, or start again")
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
                self._openings += command.do == "open"
            case commands.Drop():
                self._drop(command)
            case commands.Teach() | commands.Point():
                raise InputError("only the teacher of a class can do that")
            case commands.Grow() | commands.Wire() | commands.StartAt() | commands.UseProtocol() | commands.Reshape():
                self._edit(command)
            case _:
                self._change(self._actions_for(command))

    def _open(self, number: int) -> None:
        if number >= len(self._scenes):
            raise InputError(f"there is no scene {number}")
        scene = self._scenes[number]
        self.twins = self._own_twins if self._own_twins and number == 0 else scene.twins()
        self._number, self._watch = number, commands.Watch(do="watch", quantity=scene.watch)
        self._design = scene.design
        if scene.design and not scene.question:
            self._rebuild(self._designs.get(scene.title, scene.design))

    def _predict(self, choice: int) -> None:
        """The question is about the original run, so that starts afresh. Only the first answer counts."""
        if not (question := self.scene.question) or choice >= len(question.choices):
            raise InputError(f"there is no answer {choice} to choose here")
        self.answers.setdefault(self.scene.title, choice)
        self._open(self._number)

    def _edit(self, edit: commands.Edit) -> None:
        if not self._design:
            raise InputError('this network can\'t be edited; open "Build your own network"')
        self._rebuild(self._design.edited(edit))
        if not self.scene.question:
            self._designs[self.scene.title] = self._design

    def _rebuild(self, design: Design) -> None:
        """It stands at its start, and has played ahead."""
        (twin,) = design.twins()
        twin.look_ahead(ROUNDS)
        self.twins, self._design, self._watch = [twin], design, commands.Watch(do="watch")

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
        taken = [[] if twin.diverged else some for twin, some in zip(self.twins, actions, strict=True)]
        if not any(taken):
            raise InputError(
                "this run has diverged, and nothing can bring it back; rewind, and make the change earlier"
            )
        if len(self.twins[0].simulation.inner.eras) > commands.MOST_CHANGES:
            raise InputError(f"a run can take at most {commands.MOST_CHANGES:,} changes; rewind, or start again")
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
        """All but the twins."""
        scene, design = self.scene, self._design
        changed = design != scene.design or any(any(twin.actions.values()) for twin in self.twins)
        return {
            "menu": [[one.group, one.title] for one in self._scenes],
            "scene": {"number": self._number, "question": self._question(), "changed": changed}
            | {name: getattr(scene, name) for name in ("title", "text", "rule", "panels", "axis", "speed")},
            "opening": self._openings,
            "rounds": [self.twins[0].first, self.round, self._furthest],
            "design": design and {"values": design.values, "links": sorted(design.links), "protocol": design.protocol},
            "watch": self._watch.model_dump(exclude={"do", "opening"}),
            "controls": controls(self.twins[0].simulation),
        }

    def _question(self) -> dict[str, Any] | None:
        """Nothing gives the answer away until the run has been played far enough, after a choice was made."""
        scene, prediction = self.scene, self.answers.get(self.scene.title)
        if not (question := scene.question):
            return None
        if prediction is not None and (self.round >= question.rounds or all(twin.diverged for twin in self.twins)):
            self._settled.add(scene.title)
        settled = scene.title in self._settled
        return {
            "text": question.text,
            "choices": question.choices,
            "rounds": question.rounds,
            "prediction": prediction,
            "right": question.right if settled else None,
            "explanation": scene.explanation[0] if settled else "",
        }
