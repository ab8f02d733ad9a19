"""The formats, against datagrams that the VILLASnode library in DPsim 1.4.0 sent."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from coldloop.devices import Role
from coldloop_drivers.villas.formats import JsonFormat, RawFormat
from coldloop_drivers.villas.profile import read_profile

SENT = [314.15926535897933, 1, 2, 12000]
"""A rotor speed, the complex number 1 + 2j, and a power."""
RAW = [
    ("villas-raw", "63149d43 0000803f 00000040 00803b46", None, None),
    ("villas-gtnet", "439d1463 3f800000 40000000 463b8000", None, None),
    (
        "villas-raw-header",
        "00000000 f80f276b caa7d502 63149d43 0000803f 00000040 00803b46",
        0,
        1797722104_047556554,
    ),
    (
        RawFormat(64, "big", header=True),
        "0000000000000002 000000006b270ff7 000000003533a3f2 4073a28c59d5433b "
        "3ff0000000000000 4000000000000000 40c7700000000000",
        2,
        1797722103_892576754,
    ),
]


@pytest.mark.parametrize(("form", "words", "sequence", "origin_ns"), RAW)
def test_raw_samples_are_read_and_written_as_the_library_does(form, words, sequence, origin_ns):
    if isinstance(form, str):
        form = read_profile(form, Role.METER).sample_format
    assert form.read(bytes.fromhex(words)) == [(pytest.approx(SENT), sequence, origin_ns)]
    assert form.write(SENT, sequence, origin_ns) == bytes.fromhex(words)


def test_json_with_several_samples_and_every_type_of_value():
    datagram = (
        b'[{"ts": {"origin": [1797722101, 495166993]}, "sequence": 0, '
        b'"data": [314.15926535897933, {"real": 1.0, "imag": 2.0}, 12000.0]},'
        b'{"ts": {}, "data": [7, true]}]'
    )
    assert JsonFormat().read(datagram) == [
        ((314.15926535897933, 1 + 2j, 12000), 0, 1797722101_495166993),
        ((7, 1), None, None),
    ]


def test_json_carries_a_whole_number_as_a_float():
    assert JsonFormat().write([0, 300], 7, 2_000_000_003) == (
        b'[{"ts": {"origin": [2, 3]}, "sequence": 7, "data": [0.0, 300.0]}]'
    )


@pytest.mark.parametrize(
    "datagram",
    [
        *(b"", b"\xff", b"[]", b"50", b"[50]", b"[[50]]", b'{"data": [50]}', b'[{"data": [50]}'),
        *(b'[{"data": 50}]', b'[{"data": ["50"]}]', b'[{"data": [null]}]', b'[{"data": {}}]'),
        b'[{"data": [{"real": 50}]}]',
        b'[{"data": [50], "sequence": 1.5}]',
        b'[{"data": [50], "ts": 3}]',
        b'[{"data": [50], "ts": {"origin": [1]}}]',
        pytest.param(b'[{"data": [50], "ts": {"origin": [1%s, 0]}}]' % (b"0" * 400), id="far"),
        pytest.param(b'[{"data": [1%s]}]' % (b"0" * 400), id="huge"),
        pytest.param(b"[" * 9000, id="deep"),
    ],
)
def test_malformed_json_is_refused(datagram):
    with pytest.raises(ValueError, match=r"JSON|malformed"):
        JsonFormat().read(datagram)


def test_a_sample_with_no_header_does_not_pass_for_one_with_a_header():
    with pytest.raises(ValueError, match="no header"):
        RawFormat(32, "little", header=True).read(bytes.fromhex(RAW[0][1]))


def test_json_does_not_pass_for_raw():
    with pytest.raises(ValueError, match="JSON"):
        RawFormat(32, "little", header=False).read(b'[{"ts": {}, "data": [50.00]}]   ')


@given(st.binary(max_size=64), st.sampled_from([32, 64]), st.booleans())
def test_any_bytes_are_refused_or_read_whole(datagram, bits, header):
    with contextlib.suppress(ValueError):
        [sample] = RawFormat(bits, "big", header).read(datagram)
        assert (len(sample.values) + 3 * header) * bits == len(datagram) * 8
