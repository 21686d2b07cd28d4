"""Frames that are lines of text: a whole sound line, or nothing of it."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.drivers.api import Lines, Refused, Request
from bridge.link.framing import MAX_BUFFER, Scanner

LINES = Lines(longest=12)
ASK = Request(b"?\r\n", LINES, float)
LISTEN = Request(b"", LINES, float)


def taken(scanner, request, *pieces):
    found = []
    for piece in pieces:
        scanner.feed(piece)
        while answer := scanner.take(request):
            found += answer
    return found


@pytest.fixture
def scanner():
    return Scanner(lambda skipped: None)


@pytest.mark.parametrize("bad", [b"1\xb23.45", b"1\r3.45", b"1\n3.45", b"x3.45", b"1" * 40 + b".5"])
@pytest.mark.parametrize("size", [1, 2, 100])
def test_a_damaged_or_overlong_line_is_dropped_whole(bad, size):
    skipped = []
    data = bad + b"\r\n6.5\r\n"
    pieces = [data[at : at + size] for at in range(0, len(data), size)]
    assert taken(Scanner(skipped.append), ASK, *pieces) == [6.5]
    assert b"".join(skipped) == bad + b"\r\n"


def test_the_rest_of_a_discarded_line_is_no_frame(scanner):
    scanner.feed(b"12")
    scanner.clear()
    assert taken(scanner, ASK, b"3.45\r\n6.5\r\n") == [6.5]
    scanner.feed(b"12")
    scanner.join_anew()
    assert taken(scanner, ASK, b"3.45\r\n6.5\r\n") == [6.5]


def test_the_rest_of_a_line_that_overflowed_is_no_frame(scanner):
    filler = b"x" * (MAX_BUFFER - len(b"3.45\r\n\r\n6.5\r\n"))
    assert taken(scanner, ASK, b"123.45\r\n" + filler + b"\r\n6.5\r\n") == [6.5]


def test_a_stream_that_is_joined_begins_with_its_first_whole_line(scanner):
    assert taken(scanner, LISTEN, b"3.45\r\n6.5\r\n") == [6.5]
    scanner.join_anew()  # as when the port has been opened again
    assert taken(scanner, LISTEN, b"3.45\r\n7.5\r\n") == [7.5]


def test_a_reply_may_follow_an_echo_that_is_no_line(scanner):
    scanner.feed(b"?6.5\r\n")
    assert scanner.drop_through(b"?")
    assert scanner.take(ASK) == (6.5,)


def test_a_refusal_takes_its_line(scanner):
    def decode(line):
        if line == b"ERR\r\n":
            raise Refused("no")
        return float(line)

    request = Request(b"?", LINES, decode)
    with pytest.raises(Refused):
        taken(scanner, request, b"ERR\r\n6.5\r\n")
    assert scanner.take(request) == (6.5,)


@pytest.mark.parametrize("keys", [{"end": b""}, {"longest": 2}, {"longest": MAX_BUFFER + 1}])
def test_a_framing_that_could_never_match_is_refused(keys):
    with pytest.raises(ValueError, match="line"):
        Lines(**keys)


@given(
    st.lists(st.sampled_from([b"1", b"22", b"\xb2", b"\r", b"\n", b"\r\n", b"\r\n"]), max_size=60),
    st.sampled_from([b"\n", b"\r\n"]),
    st.data(),
)
def test_exactly_the_sound_lines_that_were_never_cut_are_taken(atoms, end, data):
    stream = b"".join(atoms)
    request = Request(b"?", Lines(end, longest=6), bytes)
    scanner = Scanner(lambda skipped: None)
    found, cuts = [], []
    for at in range(len(stream)):
        if data.draw(st.integers(0, 5)) == 0:
            scanner.clear()
            cuts.append(at)
        found += taken(scanner, request, stream[at : at + 1])
    expected, start = [], 0
    for text in stream.split(end)[:-1]:
        stop = start + len(text + end)
        sound = stop - start <= 6 and not text.strip(b"12")
        if sound and not any(start < cut < stop for cut in cuts):
            expected.append(text + end)
        start = stop
    assert found == expected
