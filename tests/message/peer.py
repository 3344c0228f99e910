"""Connects to a port and answers each JSON message with {"echo": message}, one byte per write."""
import json
import socket
import struct
import sys

with socket.create_connection(("127.0.0.1", int(sys.argv[1]))) as connection:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    incoming = connection.makefile("rb")
    while prefix := incoming.read(4):
        (length,) = struct.unpack(">I", prefix)
        message = json.loads(incoming.read(length))
        answer = json.dumps({"echo": message}, ensure_ascii=False).encode()
        for byte in struct.pack(">I", len(answer)) + answer:
            connection.sendall(bytes([byte]))
