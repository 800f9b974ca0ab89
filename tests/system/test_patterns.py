"""yak_match gives one answer, whether PCRE2 runs a pattern as machine code or interprets it."""

import random
import re

import pytest

from test_fields import fields_mapper, load, shown

pytestmark = pytest.mark.release

ATOMS = [*r"\S \D \W \s \d \w . a 1 ß é € 😀 [^a] [^é] [a-é] [\S1] [^\W] [\D€]".split(), " "]
PIECES = [piece.encode() for piece in "aa1 ßé€😀_"] + [b"\xff", b"\xe2\x82"]

# PCRE2 10.42's machine code gets the first five wrong. The last cannot be put into a group.
MISREAD = [
    r"(https|http)\w*s",
    r"(-|)\d*-",
    r"é|(ßß|ß|)\S*a",
    r"((?>\S+?))1",
    r"(a)*+1",
    r"(?x) (a|) \d*a # a comment",
]


def random_pattern(dice):
    def run():
        count = dice.randrange(1, 3)
        return "".join(
            dice.choice(ATOMS) + dice.choice(["", "", "+", "*", "?", "+?", "{2}"])
            for _ in range(count)
        )

    return dice.choice(["", "", "^"]) + f"{run()}({run()}|{run()})" + dice.choice(["", "", "$"])


def expected_match(pattern, text):
    """By Python's re. Only an ASCII pattern sees a text that is not UTF-8 as bytes."""
    characters = text.decode(errors="surrogateescape")
    if pattern.isascii() and characters != text.decode(errors="replace"):
        found = re.search(pattern.encode(), text)
        return found and found[0] + b"|" + (found[1] or b"")
    found = re.search(pattern, characters, re.ASCII)
    return found and f"{found[0]}|{found[1] or ''}".encode(errors="surrogateescape")


def test_machine_code_agrees_with_the_interpreter_and_with_python(client):
    """A parameter gets machine code. With a comment before it, it is a pattern that gets none."""
    code = fields_mapper("""
        static void try(const char *pattern, struct yak_text text, const char *key, size_t len,
                        int number, char way)
        {
            char name[40], both[400];
            struct yak_text groups[2];
            bool found = yak_match(pattern, text, groups, 2);
            int size = found ? sprintf(both, "%.*s|%.*s", (int)groups[0].len, groups[0].data,
                                       (int)groups[1].len, groups[1].len ? groups[1].data : "") : 0;
            show(name, sprintf(name, "%.*s%03d", (int)len, key, number), way,
                 yak_text_of(found ? both : NULL, size));
        }
        MAP {
            char name[20], made[200];
            const char *pattern;
            for (int i = 0; sprintf(name, "%d", i), (pattern = yak_param(name, NULL)); i++) {
                sprintf(made, "(?#)%s", pattern);
                try(pattern, VALUE, key, key_len, i, 'a');
                try(made, VALUE, key, key_len, i, 'b');
            }
            return 0;
        }""")
    dice = random.Random(8)
    patterns = [r"Straße: (\S+)", r"é(\W)\D$", *(random_pattern(dice) for _ in range(150))]
    texts = ["Straße: Mühlenweg 5".encode(), "Straße: M".encode() + b"\xfchlenweg 5"]
    texts += [b"".join(dice.choices(PIECES, k=dice.randrange(1, 12))) for _ in range(150)]
    patterns += MISREAD
    texts += [b"https", b"-", b"ba1", b"aA1", b"aa1"]
    load(client, texts)
    client.run(code, params={str(i): pattern for i, pattern in enumerate(patterns)})
    found = iter(shown(client, 2))
    for text in texts:
        for pattern in patterns:
            assert next(found) == [expected_match(pattern, text)] * 2, (pattern, text)


def test_a_search_that_exhausts_memory_makes_a_bad_record(client):
    code = fields_mapper("""
        MAP {
            show(key, key_len, 'a', yak_match("^(a|b)*$", VALUE, NULL, 0) ? VALUE
                                                                         : yak_text_of(NULL, 0));
            return 0;
        }""")
    load(client, ["ab", "ab" * 200000, "ba"])
    entry = client.run(code, params={"yak.memory-mb": 32, "yak.max-bad-records": 1})
    assert shown(client, 1) == [[b"ab"], [b"ba"]]
    assert "raise yak.memory-mb" in client.bad_records(entry.apid)[b"k000001"]
