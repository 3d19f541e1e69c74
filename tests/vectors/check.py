#!/usr/bin/env python3
"""Check the test vectors against docs/wire-format.md. Needs Python 3.11 and `cryptography`."""

import hmac
import json
import struct
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

Json = dict[str, Any]
KINDS = {"onion": 1, "abort": 2, "end of round": 3, "hello": 4}
unhex = bytes.fromhex


def require(condition: bool, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def u32(value: int) -> bytes:
    return value.to_bytes(4, "big")


def mac(key: bytes, data: bytes) -> bytes:
    """HMAC-SHA256, which is also HKDF-Extract with `key` as the salt."""
    return hmac.digest(key, data, "sha256")


def public_key(secret: X25519PrivateKey) -> bytes:
    return secret.public_key().public_bytes(Encoding.Raw, PublicFormat.Raw)


def hpke_open(secret: X25519PrivateKey, info: bytes, aad: bytes, layer: bytes) -> bytes:
    """RFC 9180 single-shot open in base mode. `exchange` refuses an all-zero secret."""
    kem, suite = b"KEM\x00\x20", b"HPKE\x00\x20\x00\x01\x00\x03"

    def extract(suite_id: bytes, salt: bytes, label: bytes, ikm: bytes) -> bytes:
        return mac(salt, b"HPKE-v1" + suite_id + label + ikm)

    def expand(suite_id: bytes, prk: bytes, label: bytes, context: bytes, size: int) -> bytes:
        labeled = size.to_bytes(2, "big") + b"HPKE-v1" + suite_id + label + context
        return HKDFExpand(SHA256(), size, labeled).derive(prk)

    enc = layer[:32]
    prk = extract(kem, b"", b"eae_prk", secret.exchange(X25519PublicKey.from_public_bytes(enc)))
    shared = expand(kem, prk, b"shared_secret", enc + public_key(secret), 32)
    context = b"\x00" + extract(suite, b"", b"psk_id_hash", b"")
    context += extract(suite, b"", b"info_hash", info)
    prk = extract(suite, shared, b"secret", b"")
    cipher = ChaCha20Poly1305(expand(suite, prk, b"key", context, 32))
    return cipher.decrypt(expand(suite, prk, b"base_nonce", context, 12), layer[32:], aad)


class Peeled(NamedTuple):
    path: list[int]
    nonces: list[str]
    message: bytes | None  # None for a dummy


class Run:
    """A run as decoded from its stored values. One-letter names are those of the page."""

    def __init__(self, vectors: Json) -> None:
        parameters, roster = unhex(vectors["parameters"]), unhex(vectors["roster"])
        require(len(parameters) == 43 and parameters[:2] == b"P\x01", "parameters")
        (protocol, self.N, merging, self.checkpoints, self.twins, self.y, z, _threshold,
         self.message_size, _slots, servers) = struct.unpack(">B10I", parameters[2:])
        require(protocol < 5 and merging.bit_count() == 1, "protocol or merging")
        n, h = (self.N - 1).bit_length(), merging.bit_length() - 1
        M, self.E, self.R = (
            (n * self.y * z + 1, n * z, 2**n) if protocol == 0 else (z * self.y, z, self.N))
        self.tail = int(protocol == 4)
        self.d, self.D = M + (h + self.tail) * self.y + 1, self.E + h + self.tail
        self.V: int = servers if protocol == 4 else self.N
        self.R = self.V if protocol == 4 else self.R

        require(len(roster) == 6 + 32 * self.N and roster[:6] == b"R\x01" + u32(self.N), "roster")
        self.publics = [roster[at:at + 32] for at in range(6, len(roster), 32)]
        require(len(set(self.publics)) == self.N, "repeated roster key")
        self.secrets: list[X25519PrivateKey] = []
        for stored in map(unhex, vectors["identities"]):
            require(len(stored) == 43 and stored[:2] == b"I\x01", "identity")
            require(stored[34] == 1 or stored[34:] == bytes(9), "identity's last run")
            self.secrets.append(X25519PrivateKey.from_private_bytes(stored[2:34]))

        number = vectors["run_number"].to_bytes(8, "big")
        digests = sha256(parameters).digest(), sha256(roster).digest()
        self.hash = sha256(b"pi-butterfly v1 run" + b"".join(digests) + number).digest()
        self.frame_ids: bytes = number + digests[0][:4] + digests[1][:4]

    def key(self, label: bytes, a: int, b: int) -> bytes:
        shared = self.secrets[a].exchange(X25519PublicKey.from_public_bytes(self.publics[b]))
        info = b"pi-butterfly v1 " + label + u32(a) + u32(b)
        return HKDFExpand(SHA256(), 32, info).derive(mac(self.hash, shared))

    def authentic(self, frame: bytes, a: int, b: int) -> bool:
        tag = mac(self.key(b"export frame", a, b), frame[:-16])[:16]
        return len(frame) >= 46 and hmac.compare_digest(tag, frame[-16:])

    def open_frame(self, frame: bytes, a: int, b: int, kind: int, r: int, number: int) -> bytes:
        """Authenticate a frame from `a` to `b`, compare its whole header and return its body."""
        require(self.authentic(frame, a, b), "frame tag")
        header = bytes([1, kind]) + self.frame_ids + u32(a) + u32(r) + u32(number)
        require(frame[:30] == header, "frame header")
        return frame[30:-16]

    def peel(self, layer: bytes, party: int) -> Peeled:
        """Follow an onion of round 0 from its first party to its end."""
        path: list[int] = []
        nonces: list[str] = []
        for r in range(self.d):
            require(party < self.N, f"party of round {r}")
            require(len(layer) == 68 * (self.d - r) + self.message_size, f"length in round {r}")
            if 0 < r < self.d - 1 and party == path[-1]:
                require(layer[:32] + layer[-16:] == bytes(48), f"held layer of round {r}")
                plaintext = layer[32:-16]
            else:
                plaintext = hpke_open(self.secrets[party], self.hash, u32(r), layer)
            word, layer = int.from_bytes(plaintext[:4], "big"), plaintext[20:]
            path.append(party)
            nonces.append(plaintext[4:20].hex())
            party = word
        dummy = word == 0xFFFFFFFF
        length = 0 if dummy else word
        require(length <= self.message_size and not any(layer[length:]), "length or padding")
        return Peeled(path, nonces, None if dummy else layer[:length])

    def schedule(self, a: int, b: int) -> list[Json]:
        key, found = self.key(b"schedule", a, b), []
        for label, diagnostics, rows, wanted, among in (
            (1, range(self.E), range(b, self.R, self.V), self.checkpoints, self.D * self.R),
            (1, range(self.E, self.D), [b], self.checkpoints, self.D * self.V),
            (2, range(self.E, self.D - self.tail), [b], self.twins, self.V),
        ):
            draws = -(-wanted // among)
            for i, row, k in product(diagnostics, rows, range(draws)):
                output = mac(key, bytes([label]) + u32(i) + u32(row) + u32(k))
                if int.from_bytes(output[:8], "big") * among * draws < wanted << 64:
                    nonce = output[16:].hex()
                    found.append({"diagnostic": i, "row": row, "nonce": nonce, "twin": label == 2})
        return found


def check_frame(run: Run, entry: Json) -> None:
    frame, kind = unhex(entry["bytes"]), KINDS[entry["kind"]]
    a, b, r = entry["sender"], entry["receiver"], entry["round"]
    body = run.open_frame(frame, a, b, kind, r, entry["number"])
    sizes = {1: 68 * (run.d - r) + run.message_size, 2: 0, 3: 0, 4: 32}
    require(len(body) == sizes[kind], "body length")
    for bit in range(8 * len(frame)):
        flipped = bytearray(frame)
        flipped[bit // 8] ^= 1 << bit % 8
        require(not run.authentic(bytes(flipped), a, b), f"accepted with bit {bit} flipped")


def check_onion(run: Run, entry: Json) -> None:
    expected = Peeled(entry["path"], entry["nonces"], unhex(entry["message"]))
    require(run.peel(unhex(entry["bytes"]), entry["path"][0]) == expected, "path, nonce or message")


def check_schedule(run: Run, entry: Json) -> None:
    require(run.schedule(entry["sender"], entry["verifier"]) == entry["checkpoints"], "checkpoints")


def check_batch(run: Run, batch: list[Json]) -> None:
    due = {c["nonce"]: (b, run.d - 2 - (run.D - 1 - c["diagnostic"]) * run.y)
           for b in range(run.V) for c in run.schedule(0, b)}
    sent: Counter[int] = Counter()
    checkpoints = 0
    for index, entry in enumerate(batch):
        b = entry["receiver"]
        onion = run.open_frame(unhex(entry["bytes"]), 0, b, KINDS["onion"], 0, sent[b])
        path, nonces, message = run.peel(onion, b)
        sent[b] += 1
        if shown := [(r, nonce) for r, nonce in enumerate(nonces) if nonce in due]:
            require(all(due[s] == (path[r], r) for r, s in shown), f"onion {index}: party or round")
            require(message is None and path[-1] < run.V, f"onion {index}: must be a relay's dummy")
            checkpoints += 1
        else:
            require((path[-1], message) == (1, b"hello"), f"onion {index}: recipient or message")
    require(0 < checkpoints < len(batch), "the batch must hold checkpoints and a message")


def check_member(run: Run, batch: list[Json]) -> None:
    """Member 3 has two leaves and writes "hello" to server 0."""
    require(sorted(entry["receiver"] for entry in batch) == [0, 1], "one leaf for each server")
    first, second = (
        run.peel(run.open_frame(unhex(entry["bytes"]), 3, entry["receiver"], 1, 0, 0), entry["receiver"])
        for entry in batch)
    require(first.nonces[0] != second.nonces[0] and first.nonces[1:] == second.nonces[1:], "merge")
    require(max(first.path) < run.V and (first.path[-1], first.message) == (0, b"hello"), "route")


def check_list(run: Run, frames: list[str]) -> None:
    require([run.open_frame(unhex(frame), 0, 1, 5, 0, 0) for frame in frames] == [b"\x02"], "list")


def check_series(vectors: Json) -> None:
    """Member 4 wrote "hello" to member 5 under its name, and a server mailed it."""
    saved = [unhex(text) for text in vectors["saved"]]
    require(all(len(value) == 302 and value[:4] == b"S\x02I\x01" for value in saved), "stored values")
    secrets = [X25519PrivateKey.from_private_bytes(value[4:36]) for value in saved]
    roster = b"R\x01" + u32(len(saved)) + b"".join(map(public_key, secrets))
    parameters, schedule = unhex(vectors["parameters"]), struct.pack(">5Q", *vectors["schedule"])
    group = sha256(b"pi-butterfly v1 series" + parameters + sha256(roster).digest() + schedule).digest()
    require(group.hex() == vectors["group"] and saved[0][45:53] == group[:8], "group")

    def tag(label: bytes, a: int, b: int, data: bytes) -> bytes:
        key = mac(group, secrets[a].exchange(secrets[b].public_key()))
        return mac(key, label + u32(a) + u32(b) + data)[:16]

    require(tag(b"greet", 4, 0, b"challenge").hex() == vectors["greeting"], "greeting")
    bodies: dict[int, bytes] = {}
    for entry in vectors["frames"]:
        frame = unhex(entry["bytes"])
        sender = int.from_bytes(frame[18:22], "big")
        require(frame[:2] == bytes([2, entry["kind"]]) and frame[10:18] == group[:8], "header")
        require(tag(b"frame", sender, entry["receiver"], frame[:-16]) == frame[-16:], "tag")
        bodies[entry["kind"]] = frame[22:-16]
    require([len(bodies[kind]) for kind in range(16, 21)] == [92, 33, 17 + 4 * 36, 0, 22], "lengths")
    stamp = (1).to_bytes(8, "big")
    digest = mac(group, b"announcement" + stamp + bodies[18][9:])
    require(bodies[17] == b"\x01" + digest and bodies[18][17:53] == u32(0) + bodies[16][:32], "announcement")
    run = sha256(b"pi-butterfly v1 run" + sha256(parameters).digest() + digest + stamp).digest()
    require(bodies[21][25:57] == run, "the run of the mail")
    piece = hpke_open(secrets[5], run, u32(3), bodies[21][57:])[20:]
    name = u32(4) + tag(b"named", 4, 5, piece[1:9] + b"hello")
    require(piece[:1] + piece[9:44] == b"\x02" + bodies[18][9:17] + b"\x00\x81hello" + name, "piece")


def check_board(vectors: Json) -> None:
    """The first board has an unnamed message, and the third its answer, a named one and one for everyone."""
    saved = [unhex(text) for text in vectors["saved"]]
    secrets = [X25519PrivateKey.from_private_bytes(value[4:36]) for value in saved]
    roster = b"R\x01" + u32(len(saved)) + b"".join(map(public_key, secrets))
    agreed = unhex(vectors["parameters"]) + sha256(roster).digest() + struct.pack(">5Q", *vectors["schedule"])
    group = sha256(b"pi-butterfly v1 series" + agreed + b"board").digest()
    require(group.hex() == vectors["group"], "group")

    def tag(label: bytes, a: int, b: int, data: bytes) -> bytes:
        key = mac(group, secrets[a].exchange(secrets[b].public_key()))
        return mac(key, label + u32(a) + u32(b) + data)[:16]

    def opened(board: bytes, lane: int, key: X25519PrivateKey | bytes) -> bytes:
        """The one item of that lane which opens under a secret key or a shared secret."""
        counts = struct.unpack(">2I", board[63:71])
        start = 71 + 482 * counts[0] * lane
        items = [board[start + 482 * place :][:482] for place in range(counts[lane])]
        require(items == sorted(set(items)) and len(board) == 71 + 482 * sum(counts), "items")
        venue = group + board[10:18]
        found: list[bytes] = []
        for item in items:
            with suppress(InvalidTag):
                if isinstance(key, bytes):
                    cipher = ChaCha20Poly1305(mac(key, b"text" + venue + item[:32]))
                    found.append(bytes(16) + cipher.decrypt(bytes(12), item[48:], bytes([lane]) + item[32:48]))
                    require(item[32:48] == mac(key, b"hint" + venue + (item[:32] if lane else bytes(32)))[:16], "hint")
                else:
                    found.append(hpke_open(key, mac(group, b"item" + venue), u32(lane), item))
        require(len(found) == 1, "one item")
        return found[0]

    def padded(text: bytes) -> bytes:
        return len(text).to_bytes(2, "big") + text.ljust(400, b"\0")

    boards = [unhex(text) for text in vectors["boards"]]
    link = bytes(40)
    for board in boards:
        require(board[:10] == b"B\x01" + group[:8] and board[18:63] == link + b"\x00" + u32(4), "header")
        link = board[10:18] + sha256(board).digest()
    unnamed = opened(boards[0], 1, secrets[5])
    last_run = int.from_bytes(boards[0][10:18], "big") + 72 * 3_600_000
    require(unnamed[32:] == padded(b"unnamed"), "unnamed")
    require(unhex(vectors["reply"]) == b"\x01" + last_run.to_bytes(8, "big") + unnamed[:32], "reply")
    require(opened(boards[2], 0, unnamed[:32]) == bytes(32) + padded(b"answer"), "answer")
    require(opened(boards[2], 1, group) == bytes(32) + padded(b"everyone"), "everyone")
    named = opened(boards[2], 0, secrets[5])
    head = u32(4) + named[4:12] + bytes([0, 1, 0, 0])
    proof = tag(b"piece", 4, 5, boards[2][10:18] + head + bytes(16) + u32(5) + padded(b"named")[2:])
    require(named == head + proof + padded(b"named"), "named")

    bodies: dict[int, bytes] = {}
    for entry in vectors["frames"]:
        frame = unhex(entry["bytes"])
        require(tag(b"frame", int.from_bytes(frame[18:22], "big"), entry["receiver"], frame[:-16]) == frame[-16:], "tag")
        bodies[frame[1]] = frame[22:-16]
    previous = b"\x01" + boards[1][10:18]
    require(bodies[16][92:133] == b"\x01" + boards[2][18:58] and bodies[18][17:49] == boards[2][26:58], "the last board")
    require(bodies[22] in boards[2] and len(bodies[23]) == 17 and bodies[24] == link[8:], "making a board")
    require(bodies[25] == previous + link and bodies[26] == previous, "posted and ask")
    require(bodies[27] == 2 * previous + b"\x01\x01" + link + bytes(7 * 41), "listing")
    require(bodies[28] == u32(0) + u32(32) and bodies[29] == u32(0) + boards[2][:71], "fetch and page")


def load(name: str) -> Json:
    return json.loads(Path(__file__).with_name(name).read_bytes())


def main() -> int:
    results: Counter[bool] = Counter()

    def check(name: str, test: Callable[..., object], *arguments: object) -> None:
        try:
            test(*arguments)
            results[True] += 1
        except Exception as error:  # Malformed vectors count as failures too.
            print(f"FAIL {name}: {error!r}")
            results[False] += 1

    def check_all() -> None:
        vectors = load("vectors.json")
        run = Run(vectors)
        check("keys", require, list(map(public_key, run.secrets)) == run.publics, "roster")
        check("run", require, run.hash.hex() == vectors["run"], "hash")
        check("onion", check_onion, run, vectors["onion"])
        check("first batch", check_batch, run, vectors["first_batch_of_party_0"])
        for name, test in ("frames", check_frame), ("schedules", check_schedule):
            require(len(vectors[name]) > 0, f"no {name}")
            for index, entry in enumerate(vectors[name]):
                check(f"{name}[{index}]", test, run, entry)

    def check_relayed() -> None:
        vectors = load("relayed.json")
        run = Run(vectors)
        check("relayed run", require, run.hash.hex() == vectors["run"], "hash")
        check("server's batch", check_batch, run, vectors["first_batch_of_party_0"])
        check("member's batch", check_member, run, vectors["first_batch_of_party_3"])
        check("list", check_list, run, vectors["list_of_party_0"])

    check("decoding", check_all)
    check("decoding relayed", check_relayed)
    check("series", lambda: check_series(load("series.json")))
    check("board", lambda: check_board(load("board.json")))
    print(f"{results[True]} passed, {results[False]} failed")
    return 1 if results[False] else 0


if __name__ == "__main__":
    sys.exit(main())
