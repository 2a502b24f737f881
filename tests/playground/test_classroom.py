"""What a student's token allows, and the limits on a class."""

import json
from contextlib import AsyncExitStack
from urllib.parse import urlsplit

import pytest
from websockets.sync.client import connect

from sonata_actors.errors import InputError
from sonata_actors.playground.serving import classroom
from sonata_actors.playground.serving.gate import Gate, Refusal
from sonata_actors.playground.serving.seat import Page
from sonata_actors.playground.session import Session
from tests.playground.serving import playing


def asked(connection, **command):
    """The answer, and all that was pushed before it."""
    connection.send(json.dumps(command))
    heard = {}
    while (message := json.loads(connection.recv(30))).get("pushed"):
        heard |= message
    return heard | message


def socket_at(address, more=""):
    return connect(address.replace("http", "ws").replace("/?", "/ws?") + more)


def test_a_students_token_gives_no_power_and_no_other_run():
    with playing("averaging", "--share", "127.0.0.1") as (teachers, students), socket_at(students) as student:
        heard = asked(student, do="play", rounds=5)
        assert not {"invitation", "classroom"} & heard.keys()
        assert all(group != "Yours" for group, _ in heard["view"]["menu"])
        for power in ("gather", "show", "release"):
            assert "only the teacher" in asked(student, do=power)["error"]
        opened = {"panels": ["plane"] * 2, "axis": "rounds", "exchange": 0, "round": None, "chosen": None, "twin": 0}
        assert "only the teacher" in asked(student, do="point", **opened)["error"]
        for seat, round in (("", 0), ("0", 0), (urlsplit(teachers).query, 0), (heard["seat"], 5)):
            with socket_at(students, f"&seat={seat}") as other:
                assert asked(other, do="view")["view"]["rounds"][1] == round
        with socket_at(teachers) as teacher:
            assert "your own scenario" in asked(teacher, do="gather")["error"]
            asked(teacher, do="show")
            assert "teacher is showing" in asked(student, do="play")["error"]
            assert asked(teacher, do="view")["view"]["rounds"][1] == 0


async def ignored(message):
    pass


async def test_the_limits_on_runs_pages_and_commands_and_idle_runs(monkeypatch):
    monkeypatch.setattr(classroom, "MOST_STUDENTS", 2)
    room, page = classroom.Classroom(Session(), "http://example.org"), Page(ignored)
    async with AsyncExitStack() as staying:

        async def enter(name=""):
            return await staying.enter_async_context(room.seated("student", name, Page(ignored)))

        seat = await enter()
        async with room.seated("student", "", page) as gone:
            pass
        with pytest.raises(InputError, match="class is full"):
            await enter()
        gone.used -= classroom.SPARED + 1
        await enter()
        for _ in range(classroom.MOST_PAGES - 1):
            assert await enter(next(iter(room._students))) is seat
        with pytest.raises(InputError, match="open in 4 pages"):
            await enter(next(iter(room._students)))
        replies = [await room.answer(seat, page, "{}") for _ in range(500)]
        assert ("malformed" in replies[0], any("too many commands" in reply for reply in replies)) == (True, True)
        room.drop_idle(0)
        assert len(room._students) == 2
    seat.used -= classroom.IDLE + 1
    room.drop_idle()
    assert len(room._students) == 1


@pytest.mark.parametrize(
    ("host", "origin", "admitted"),
    [
        ("10.0.0.5:80", "http://10.0.0.5:80", True),
        ("lab.example", "https://lab.example", True),
        ("127.0.0.1:80", "https://lab.example", True),
        ("lab.example", "http://lab.example", False),
        ("lab.example", "https://lab.example:8443", False),
        ("lab.example", "", False),
        ("lab.example.other.example", None, False),
        ("other.example@lab.example", None, False),
        ("10.0.0.6", None, False),
        ("[", None, False),
    ],
)
def test_only_the_shared_host_and_the_proxy_are_let_in(host, origin, admitted):
    gate = Gate("10.0.0.5", "https://lab.example:443/play/")
    token = gate.address("student", 80, proxied=True).removeprefix("https://lab.example/play/?token=")
    headers = {"host": host} | ({} if origin is None else {"origin": origin})
    if admitted:
        assert gate.admit(headers, token) == "student"
    else:
        with pytest.raises(Refusal, match=r"Host|Origin"):
            gate.admit(headers, token)


def test_a_latecomer_gets_their_own_run_after_a_show_and_a_stale_command_is_dropped():
    with playing("--share", "127.0.0.1") as (teachers, students), socket_at(teachers) as teacher:
        asked(teacher, do="open", number=2)
        asked(teacher, do="show")
        with socket_at(students) as late:

            def pushed_view():
                while "view" not in (message := json.loads(late.recv(30))):
                    pass
                return message["view"]

            assert asked(late, do="view")["view"]["scene"]["number"] == 2
            asked(teacher, do="release")
            assert (own := pushed_view())["scene"]["number"] == 0
            asked(teacher, do="gather")
            assert pushed_view()["scene"]["number"] == 2
            assert asked(late, do="play", opening=own["opening"])["view"]["rounds"][1] == 0
