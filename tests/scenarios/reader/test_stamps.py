import random

from scenarios.reader.timing.stamps import parse_stamp


def test_a_plain_stamp_reads_as_it_does_in_quotes():
    draw, read = random.Random(0), 0
    for _ in range(2000):
        day = f"{draw.randrange(1990, 2040)}-{draw.randrange(14):02}-{draw.randrange(33):02}"
        clock = f"{draw.randrange(27):02}:{draw.choice([0, 15, 59, 60]):02}" + draw.choice(["", ":00", ":59"])
        text = day + draw.choice("T ") + clock + draw.choice(["", "Z", "+01:00", "-05:00", "-14:00"])
        options = {"numeric": draw.random() < 0.5, "dash_is_range": draw.random() < 0.5}
        stamp = parse_stamp(text, **options)
        assert stamp == parse_stamp(f'"{text}"', **options), text
        read += stamp is not None
    assert read > 1000
