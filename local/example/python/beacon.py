"""Signs CAMs through a vehicle's socket, verifies them, and prints how fast each went.

    python3 beacon.py car.sock 5000
"""

import http.client
import json
import socket
import sys
import time


class Vehicle(http.client.HTTPConnection):
    """One connection to the socket of `vpki vehicle run --socket`."""

    def __init__(self, path: str) -> None:
        super().__init__("car")
        self.path = path

    def connect(self) -> None:
        self.sock = socket.socket(socket.AF_UNIX)
        self.sock.settimeout(20)
        self.sock.connect(self.path)

    def post(self, url: str, body: bytes) -> bytes:
        self.request("POST", url, body)
        response = self.getresponse()
        content = response.read()
        if response.status != 200:
            sys.exit(json.loads(content)["detail"])
        return content


def main(path: str, count: int) -> None:
    car, signing, verifying = Vehicle(path), 0.0, 0.0
    for i in range(count):
        began = time.monotonic()
        message = car.post("/v1/sign?psid=36", b"CAM %d" % i)
        signed = time.monotonic()
        verdict = json.loads(car.post("/v1/verify", message))
        if not verdict["valid"]:
            sys.exit(verdict["error"])
        signing, verifying = signing + signed - began, verifying + time.monotonic() - signed
    print(f"{count} messages: {count / signing:.0f} signed a second, {count / verifying:.0f} verified a second")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(sys.argv[1], max(1, int(sys.argv[2])))
