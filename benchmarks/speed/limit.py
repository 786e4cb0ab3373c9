"""The most that a subscriber can do: python -m benchmarks.speed.limit PORT COUNT FOLDER

A plain socket. Each read is decoded, stored in one synced commit, and then acknowledged. It prints its rate.
"""

import socket
import sqlite3
import sys
import time

import msgspec

from heatwatch.monitor.mqtt import packets


def drain(port, count, folder):
    """With a count of 0 it only subscribes, so that its session queues what comes."""
    store = sqlite3.connect(f"{folder}/limit.db")
    store.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE IF NOT EXISTS log (batch)")
    splitter, decode, seen, is_subscribed = packets.Splitter(), msgspec.json.Decoder().decode, 0, False
    with socket.create_connection(("127.0.0.1", port)) as wire:
        wire.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        began = time.perf_counter()
        wire.sendall(packets.connect("limit", 0, False, None, None, None) + packets.subscribe(1, ["plant/+"]))
        while seen < count or not is_subscribed:
            arrived = splitter.feed(wire.recv(2**20))
            is_subscribed = is_subscribed or any(header == packets.SUBACK for header, _ in arrived)
            read = [packets.read_publish(*each, 0) for each in arrived if each[0] & packets.TYPE == packets.PUBLISH]
            with store:
                batch = msgspec.msgpack.encode([decode(message.payload) for message, _ in read])
                store.execute("INSERT INTO log VALUES (?)", (batch,))
            wire.sendall(b"".join([acknowledgement for _, acknowledgement in read]))
            seen += len(read)
        return seen / (time.perf_counter() - began)


if __name__ == "__main__":
    port, count, folder = sys.argv[1:]
    print(drain(int(port), int(count), folder))
