"""Format 2 took any put. Such tables are read whole, and checked from then on."""

import errno
import json
import tarfile

import pytest

from faulty_disk import FaultyDisk
from format2 import unchecked
from harness import Refused, u32
from test_typed_keys import count_before

EVENTS = "json\ni64 key id\ntext last n\nf64 last x\njson last tags"


@pytest.fixture
def disk(tmp_path):
    with tarfile.open(unchecked.ARCHIVE) as archive:
        archive.extractall(tmp_path)
    return FaultyDisk(tmp_path)


@pytest.fixture
def daemon(launch, disk):
    return launch("--data-dir", disk.data, env=disk.env)


def lines(daemon, *arguments):
    return daemon.cli(*arguments).stdout.decode().splitlines()


def test_columns_widen_to_hold_what_was_put(daemon, client):
    rows = ["id,n,x,tags", "1,1,1,", '2,n/a,2.5,"[""a""]"']
    assert lines(daemon, "dump", "events", "-f", "csv") == rows
    assert client.columns_of(client.find("events")) == EVENTS
    assert client.columns_of(client.find("prices")) == "csv\ni64 key id\ntext last n\nf64 last x"
    assert lines(daemon, "dump", "prices", "-f", "csv")[1:] == ["1,1,1", "2,n/a,2.5", "4,3,3"]


def test_json_with_too_many_members_lists_none(daemon, client):
    assert client.columns_of(client.find("sparse")) == "json"
    assert json.loads(lines(daemon, "dump", "sparse")[1]) == {"id": 2, **unchecked.MANY}


def test_a_record_that_is_no_row_stays_until_it_is_mended(daemon, client):
    table = client.find("broken")
    assert client.get(table, b"2") == [b"no row"]
    assert b'key "2" is not a row' in daemon.cli("dump", "broken", "-f", "csv", check=False).stderr
    with pytest.raises(Refused, match="does not fit"):
        client.put(table, {b"4": b"no row"})
    client.put(table, {b"2": b"2,2"})
    assert lines(daemon, "dump", "broken", "-f", "csv")[1:] == ["1,1", "2,2", "3,0.5"]
    assert client.columns_of(table) == "csv\ni64 key id\nf64 last n"


def test_a_key_of_another_type_can_be_reached_but_is_in_no_deleted_range(client):
    table = client.find("odd")
    cuts = client.ask(0x15, u32(table), u32(3), b"", b"")
    assert sum(count_before(client, table, *two) for two in zip([b"", *cuts], [*cuts, b""])) == 99
    client.ask(0x22, u32(table), b"", b"3", b"")
    assert client.count(table) == 3 and client.get(table, b"odd") == [b"0,1"]
    client.ask(0x21, u32(table), b"odd")
    assert client.count(table) == 2


def test_the_records_are_read_for_this_once_and_the_table_keeps_its_time(daemon, client, disk):
    table = client.find("events")
    settings = disk.data / f"tables/{table}.cfg"
    changed = settings.stat().st_mtime_ns
    client.get(table, b"1")
    assert settings.stat().st_mtime_ns == changed
    daemon.cli("delete", "events", "2")
    daemon.restart()
    assert daemon.client().columns_of(table) == EVENTS


def test_a_full_disk_does_not_keep_such_a_table_from_being_read_whole(daemon, client, disk):
    table = client.find("events")
    with disk.failing(1, errno.ENOSPC, lasts=True):
        assert client.columns_of(table) == EVENTS
    client.put(table, {b"3": b'{"id":3,"more":1}'})
    daemon.restart()
    assert daemon.client().columns_of(table) == EVENTS + "\ni64 last more"
