"""The teacher's seat and the students', and what the teacher can do to the class."""

import asyncio
import json
import secrets
import time
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from sonata_actors.errors import InputError
from sonata_actors.playground import commands
from sonata_actors.playground.chapters import BUILT_IN
from sonata_actors.playground.serving.gate import Role
from sonata_actors.playground.serving.seat import COMMANDS_A_SECOND, Page, Seat
from sonata_actors.playground.serving.turns import Turns
from sonata_actors.playground.session import Session

MOST_STUDENTS, MOST_PAGES = 100, 4
"""Runs in all, and pages for each."""

STUDENTS_ROUNDS = 1000
"""That is what bounds the memory of a run."""

IDLE, SPARED = 1800.0, 120.0
"""Seconds without a page, after which a run is dropped: in any case, and to make room for another."""

VIEW = '{"do": "view"}'


class Classroom:
    """Without an `invitation`, the students' address, there is no class, and the teacher's pages hear of none."""

    def __init__(self, session: Session, invitation: str | None) -> None:
        self._turns = Turns()
        self._teacher, self._students = Seat(session, self._turns), dict[str, Seat]()
        self._teacher.view = session.answer(VIEW)
        self._invitation = invitation and {"address": invitation, "code": _qr_code(invitation)}
        self._showing, self._chapter, self._told = False, 0, ""
        self._pointing = ""
        """What the teacher has open while showing, as JSON."""
        self._tasks: set[asyncio.Task[None]] = set()

    @asynccontextmanager
    async def seated(self, role: Role, name: str, page: Page) -> AsyncIterator[Seat]:
        """`name` is the secret by which a student's page finds its run again. An unknown one gets a new run."""
        seat = self._teacher if role == "teacher" else self._students_seat(name, page)
        seat.pages.add(page)
        if role == "teacher" and self._invitation:
            page.push("invitation", json.dumps({"invitation": self._invitation}))
        if self._pointing:
            page.push("pointing", self._pointing)
        if seat.busy.locked() and seat.view:  # Its own first command will have to wait.
            page.push("view", seat.view)
        self._tell_teacher(again=True)
        try:
            yield seat
        finally:
            seat.pages.discard(page)
            seat.used = time.monotonic()
            self._tell_teacher()

    async def answer(self, seat: Seat, page: Page, text: object) -> str:
        try:
            if seat is not self._teacher and not seat.within_rate():
                raise InputError(f"too many commands: {COMMANDS_A_SECOND} a second is the most; wait a moment")
            command = commands.parse(text)
            if seat is self._teacher and self._invitation and isinstance(command, commands.Teach | commands.Point):
                self._teach(command) if isinstance(command, commands.Teach) else self._point(command, page)
                reply = "{}"
            elif seat is not self._teacher and self._showing:
                if command.do != "view":
                    raise InputError("the teacher is showing their run; yours comes back afterwards")
                reply = self._teacher.view
            elif (reply := await seat.answer(text)) is seat.view:
                self._show(seat, but=page)
                reply = self._teacher.view if self._showing else reply  # It may have begun meanwhile.
        except InputError as error:
            return json.dumps({"error": str(error)})
        self._tell_teacher()
        return reply

    def drop_idle(self, seconds: float = IDLE, most: int | None = None) -> None:
        """The longest idle first."""
        unused = sorted((seat.used, name) for name, seat in self._students.items() if not seat.pages)
        for used, name in unused[:most]:
            if time.monotonic() - used > seconds:
                del self._students[name]

    def _students_seat(self, name: str, page: Page) -> Seat:
        if name not in self._students:
            self.drop_idle(SPARED, int(len(self._students) >= MOST_STUDENTS))
            if len(self._students) >= MOST_STUDENTS:
                raise InputError(f"the class is full: it has {MOST_STUDENTS} runs; try again in a few minutes")
            session = Session(first=self._chapter, most_rounds=STUDENTS_ROUNDS)
            self._students[name := secrets.token_urlsafe(18)] = Seat(session, self._turns)
        if len(self._students[name].pages) >= MOST_PAGES:
            raise InputError(f"this run is open in {MOST_PAGES} pages, which is the most; close one")
        page.push("seat", json.dumps({"seat": name}))
        page.push("following", json.dumps({"following": self._showing}))
        return self._students[name]

    def _point(self, command: commands.Point, source: Page) -> None:
        if self._showing:
            self._pointing = json.dumps({"pointing": command.model_dump(exclude_none=True)})
            for seat in (self._teacher, *self._students.values()):
                for page in seat.pages - {source}:
                    page.push("pointing", self._pointing)

    def _teach(self, command: commands.Teach) -> None:
        opening = VIEW
        if command.do == "gather":
            if self._teacher.session.scene not in BUILT_IN:
                raise InputError("students have no run of your own scenario; show them yours instead")
            self._chapter = BUILT_IN.index(self._teacher.session.scene)
            opening = json.dumps({"do": "open", "number": self._chapter})
        self._showing, self._pointing = command.do == "show", ""
        for seat in self._students.values():
            for page in seat.pages:
                page.push("following", json.dumps({"following": self._showing}))
            if not self._showing:
                self._tasks.add(task := asyncio.create_task(self._hand_back(seat, opening)))
                task.add_done_callback(self._tasks.discard)
            for page in seat.pages if self._showing else ():
                page.push("view", self._teacher.view)

    async def _hand_back(self, seat: Seat, command: str) -> None:
        await seat.answer(command)
        self._show(seat)

    def _show(self, seat: Seat, but: Page | None = None) -> None:
        """Its latest view, on every page that is to show it."""
        if seat is self._teacher:
            seats = [seat, *(self._students.values() if self._showing else ())]
        else:
            seats = [] if self._showing else [seat]
        for page in (page for each in seats for page in each.pages if page is not but):
            page.push("view", seat.view)

    def _tell_teacher(self, *, again: bool = False) -> None:
        """How the class has answered the question of the teacher's chapter, if that or its size has changed."""
        if not self._invitation:
            return
        scene, seats = self._teacher.session.scene, self._students.values()
        answers = Counter(seat.session.answers.get(scene.title) for seat in seats)
        news: dict[str, Any] = {"present": sum(bool(seat.pages) for seat in seats), "showing": self._showing}
        news["answers"] = [
            [text, answers[at]] for at, text in enumerate(scene.question.choices if scene.question else ())
        ]
        if (message := json.dumps({"classroom": news})) != self._told or again:
            self._told = message
            for page in self._teacher.pages:
                page.push("classroom", message)


def _qr_code(text: str) -> list[list[int]]:
    import segno

    return [list(row) for row in segno.make_qr(text).matrix]
