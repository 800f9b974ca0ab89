"""Random conditions choose the rows that DuckDB chooses."""

import random

import duckdb

from batches import pull_rows

# The cells of each column, and further literals to compare it with.
COLUMNS = {
    "n BIGINT": ("0, -1, 2, 3, 100, 9007199254740993", "2.5, -0.5, 3.0, '2', 99999999999999999999"),
    "m BIGINT": ("0, 1, 2, 3", "1.5"),
    "x DOUBLE": ("0, 0.1, -2.5, 3, 'nan', 'inf', '-inf'", "1e300, -0.0, 0.30000000000000004e0"),
    "y DOUBLE": ("0.25, -1.5, 2, 17.125", "0.3, 'nan', '-inf'"),
    "d DECIMAL(10,2)": ("0, 0.01, -0.01, 2.5, 99999999.99", "0.005, -0.005, 3, 100000000000"),
    "t VARCHAR": ("'', 'a', 'ab', 'aab', 'a%', 'é', 'éb', 'B', 'it''s'", "'aa', 'z'"),
    "b BOOLEAN": ("TRUE, FALSE", "'true'"),
    "day DATE": ("'1969-12-31', '1970-01-01', '2024-02-29'", "'2000-01-01'"),
    "wall TIMESTAMP": ("'1969-12-31 23:59:59.5', '2024-02-29 00:00:00'", "'2024-02-29'"),
}
SIGNS = ["=", "<>", "!=", "<", "<=", ">", ">="]


def random_test(dice):
    column, texts = dice.choice(list(COLUMNS.items()))
    name, maybe_not, sign = column.split()[0], dice.choice(["", "NOT"]), dice.choice(SIGNS)
    a, b, c = dice.choices([*", ".join(texts).split(", "), "NULL"], k=3)
    pattern = "".join(dice.choices(["%", "%", "_", "a", "b", "é", "!%"], k=dice.randrange(4)))
    tests = [
        f"{name} {sign} {a}",
        f"{a} {sign} {name}",
        f"{name} IS {maybe_not} NULL",
        f"{name} {maybe_not} IN ({a}, {b}, {c})",
        f"{name} {maybe_not} BETWEEN {a} AND {b}",
        f"t {maybe_not} LIKE '{pattern}' ESCAPE '!'",
        f"m {sign} {dice.choice('nxy')}",
        "b",
    ]
    return dice.choice(tests)


def random_condition(dice, depth):
    if depth == 0:
        return random_test(dice)
    text = ""
    for _ in range(dice.randint(1, 3)):
        part = random_condition(dice, dice.randrange(depth))
        text += dice.choice([" AND ", " OR "]) * bool(text)
        text += dice.choice(["{}", "({})", "NOT {}", "NOT ({})"]).format(part)
    return text


def test_random_conditions(db, client):
    dice, duck = random.Random(26), duckdb.connect()
    duck.execute(f"CREATE TABLE t (id BIGINT, {', '.join(COLUMNS)})")
    choices = [[*cells.split(", "), "NULL"] for cells, _ in COLUMNS.values()]
    for id in range(200):
        duck.execute(f"INSERT INTO t VALUES ({id}, {', '.join(map(dice.choice, choices))})")
    # A pull reads its first 64 KiB as records, and only then turns to the column copies.
    first = "SELECT -1 AS id, repeat('x', 70000) AS pad"
    db.table(1).load(duck.sql(f"FROM t UNION ALL BY NAME {first}"), key="id")
    client.compact(1)
    for _ in range(400):
        where = random_condition(dice, 3)
        expected = duck.sql(f"SELECT id FROM t WHERE {where} ORDER BY id").fetchall()
        for start in b"0", b"":
            options = {"select": "id", "where": f"id >= 0 AND ({where})"}
            assert pull_rows(client, 1, start=start, options=options)[1] == expected, where
    assert client.wait(max(entry.apid for entry in client.jobs()))["records_by_columns"] == 200
