"""Seeded damage to the content of a file."""

import json
import os
import re

ROUNDS = int(os.environ.get("BIDR_GEO_MUTATIONS", "15"))
WORDS = [
    *(
        b"",
        b"0",
        b"-1",
        b"1",
        b"0.5",
        b"1e400",
        b"1e-300",
        b"9" * 30,
        b"NaN",
        b"N/A",
        b"NULL",
        b"TRUE",
    ),
    *(
        b'""',
        b'"',
        b"()",
        b"(1, 2)",
        b"((1), 2)",
        b"{A}",
        b"5 <m>",
        b"16#FFFFFFFF#",
        b"\xff\0",
        b"90",
        b"360",
    ),
]


def mutate_text(content, chance):
    lines = content.split(b"\n")
    at, word = chance.randrange(len(lines)), chance.choice(WORDS)
    cells = list(re.finditer(rb"(?<== ).*|[^,\t=\r]+(?=[,\t\r])", lines[at]))
    if cells and chance.random() < 0.7:
        cell = chance.choice(cells)
        word = word.rjust(len(cell[0])) if chance.random() < 0.5 else word
        lines[at] = lines[at][: cell.start()] + word + lines[at][cell.end() :]
    else:
        lines[at : at + 1] = chance.choice([[], [lines[at]] * 2, [word], [lines[at][:9]]])
    return b"\n".join(lines)


def mutate_numbers(content, chance):
    """Whole four-byte words, past the label."""
    damaged = bytearray(content)
    for _ in range(chance.choice([1, 30, 600])):
        at = chance.randrange(len(content) // 8, len(content) // 4) * 4
        if damaged[at : at + 4] != b"jktw":  # A lost sync word would end the reading early.
            damaged[at : at + 4] = chance.choice(
                [chance.randbytes(4), bytes(4), b"\xff" * 4, b"\xff\xff\x7f\x7f"]
            )
    return bytes(damaged)


def mutate_bytes(content, chance):
    """Any bytes, or the end."""
    if chance.random() < 0.2:
        return content[: chance.randrange(len(content))]
    damaged = bytearray(content)
    for _ in range(chance.choice([1, 3, 3 + len(content) // 200])):
        damaged[chance.randrange(len(content))] = chance.choice([0, 255, chance.randrange(256)])
    return bytes(damaged)


def mutate_json(content, chance):
    """One value anywhere in the document, which stays JSON."""
    document = [json.loads(content)]
    places, containers = [], [document]
    for container in containers:
        keys = list(container) if isinstance(container, dict) else range(len(container))
        places += [(container, key) for key in keys]
        containers += [container[key] for key in keys if isinstance(container[key], dict | list)]
    container, key = chance.choice(places)
    container[key] = chance.choice([None, [], {}, [[]], {"a": []}, -1, 1e300, True, "\0\n"])
    return json.dumps(document[0]).encode()
