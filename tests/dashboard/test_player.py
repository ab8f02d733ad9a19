import math

import pytest

from coldloop.dashboard.player import Player
from coldloop.dashboard.view import view
from coldloop.errors import InputError
from tests.dashboard.support import board_of


@pytest.fixture
def span_s(cycles):
    first = next(status for status in cycles if status.phase == "disturb")
    return first.snapshot.time_s, cycles[-1].snapshot.time_s


@pytest.fixture
def player(cycles, span_s):
    player = Player(lambda: iter(cycles), *span_s, speed=10)
    settle(player)
    return player


def settle(player, elapsed_s=0.0, **order):
    """The time of the cycle that is shown once the player has caught up."""
    if order:
        player.control(order)
    while not player.advance(elapsed_s):
        pass
    return player.board.status.snapshot.time_s


def test_it_plays_at_its_speed_and_pauses(player, span_s):
    first_s = span_s[0]
    assert settle(player) == first_s
    assert settle(player, 2.05) == pytest.approx(first_s + 20)
    settle(player, action="pause")
    assert settle(player, 5) == pytest.approx(first_s + 20)
    settle(player, action="speed", speed=1)
    settle(player, action="play")
    assert settle(player, 5) == pytest.approx(first_s + 25)


def test_a_seek_either_way_shows_what_playing_there_would(player, cycles, span_s):
    for time_s in (span_s[0] + 150, span_s[0] + 30, span_s[0] + 110):
        settle(player, action="seek", time_s=time_s)
        played = board_of(status for status in cycles if status.snapshot.time_s <= time_s)
        assert view(player.board) == view(played)


def test_the_old_picture_stays_while_a_seek_catches_up(player, span_s):
    shown_s = settle(player, action="seek", time_s=span_s[0] + 100)
    player.control({"action": "seek", "time_s": span_s[0]})
    assert not player.advance(0)
    assert player.describe()["replay"]["seeking"]
    assert player.board.status.snapshot.time_s == shown_s


def test_it_pauses_at_the_end_and_play_starts_again(player, span_s):
    assert settle(player, action="seek", time_s=10**400) == span_s[1]
    assert player.describe()["replay"]["paused"]
    assert settle(player, action="play") == span_s[0]
    assert not player.describe()["replay"]["paused"]


@pytest.mark.parametrize(
    "order",
    [
        {"action": "stop"},
        {"action": "seek"},
        {"action": "seek", "time_s": math.nan},
        {"action": "speed", "speed": 0},
        {"action": "speed", "speed": "2"},
    ],
)
def test_a_bad_order_is_refused(player, order):
    with pytest.raises(InputError, match="play, pause, seek and speed"):
        player.control(order)
