"""The server's own limits, on jobs that ask for none."""

import zmq

from harness import PATIENCE, mapper, numbered, u32


def test_a_frame_over_the_limit_drops_only_its_connection(launch):
    daemon = launch("--max-frame-mb", 1)
    sender = daemon.client()
    with sender.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
        sender.send(b"\x31\x01\x20\x00", u32(1), b"k", bytes(2 << 20))
        assert monitor.poll(PATIENCE * 1000)
        sender.socket.disable_monitor()
    assert daemon.client().tables() == []


def test_lease_time_and_memory(launch):
    client = launch("--lease-ms", 200, "--job-timeout-ms", 2000, "--worker-memory-mb", 16).client()
    client.put(1, numbered(10))
    assert "silent for 200 ms" in client.wait(client.start_pull(1, 1))["error"]
    greedy = mapper("MAP { for (;;) *(volatile char *)malloc(1 << 20) = 1; }")
    assert "the limit is 16 MB" in client.run_failing(greedy)["error"]
    assert client.wait(client.spin())["error"] == "the job timed out after 2000 ms"
