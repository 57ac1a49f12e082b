"""The secure port of a Kafka broker, which neither of the brokers at hand has.

It ends TLS with OpenSSL, answers SASL as Kafka's protocol guide and RFCs 4616, 5802 and 7628
describe, and passes all other requests to a plain broker.
"""

import hashlib
import hmac
import json
import secrets
import socket
import ssl
import struct
import threading
import time
from base64 import b64decode, b64encode, urlsafe_b64encode
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import BaseRequestHandler, ThreadingTCPServer

USER, PASSWORD = "observer", "hunter2-of-the-night"
_API_VERSIONS, _SASL_HANDSHAKE, _SASL_AUTHENTICATE = 18, 17, 36
_UNSUPPORTED_MECHANISM, _UNSUPPORTED_VERSION, _AUTHENTICATION_FAILED = 33, 35, 58
_CLAIMS = json.dumps({"sub": USER, "exp": int(time.time()) + 86400}).encode()
_TOKEN = b".".join(urlsafe_b64encode(p).rstrip(b"=") for p in (b"{}", _CLAIMS, b"signature"))


@contextmanager
def serving(server):
    server.daemon_threads = True
    with server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def server_tls(authority, host="127.0.0.1", *, asks_for_certificate=False):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(host).configure_cert(context)
    if asks_for_certificate:
        authority.configure_trust(context)
        context.verify_mode = ssl.CERT_REQUIRED
    return context


@contextmanager
def secure_port(broker, tls, mechanism=None):
    """Its address."""
    server = ThreadingTCPServer(("127.0.0.1", 0), _Connection)
    server.broker_port, server.tls, server.mechanism = int(broker.split(":")[1]), tls, mechanism
    with serving(server):
        yield f"127.0.0.1:{server.server_address[1]}"


@contextmanager
def token_endpoint(tls):
    """The URL of OAuth's client credentials grant."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            is_known = b64decode(self.headers["Authorization"][6:]).decode() == f"{USER}:{PASSWORD}"
            answer = {"access_token": _TOKEN.decode()} if is_known else {"error": "invalid_client"}
            body = json.dumps(answer).encode()
            self.send_response(200 if is_known else 401)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", len(body))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.socket = tls.wrap_socket(server.socket, server_side=True)
    with serving(server):
        yield f"https://127.0.0.1:{server.server_port}/token"


class _Connection(BaseRequestHandler):
    def handle(self):
        tls, client = self.server.tls, self.request
        if tls:
            client = tls.wrap_socket(client, server_side=True, do_handshake_on_connect=False)
        broker = socket.create_connection(("127.0.0.1", self.server.broker_port))
        with client, broker, suppress(OSError, EOFError):
            if tls:
                try:
                    client.do_handshake()
                except ssl.SSLError:
                    time.sleep(0.2)  # Closing at once could reset the connection before the alert.
                    raise
            self._serve(client, broker)

    def _serve(self, client, broker):
        mechanism = self.server.mechanism
        login = mechanism and _LOGINS[mechanism]()
        login and next(login)
        ports = self.server.broker_port, self.server.server_address[1]
        plain, secure = (b"127.0.0.1" + struct.pack(">i", port) for port in ports)
        while True:
            request = _receive(client)
            key, version, number, name_length = struct.unpack_from(">hh4sh", request)
            body = request[10 + name_length :]
            if key == _API_VERSIONS:
                _send(client, number + _versions_with_sasl(broker, request, version))
            elif key == _SASL_HANDSHAKE:
                error = 0 if body[2:].decode() == mechanism else _UNSUPPORTED_MECHANISM
                _send(client, number + struct.pack(">hi", error, 1) + _text(mechanism or "NONE"))
            elif key == _SASL_AUTHENTICATE:
                answer, is_done = login.send(body[4:])
                if answer is None:
                    # A careless server, to show that its answer is not passed on as it is.
                    why = _text("Authentication failed: " + body[4:].decode().replace("\0", " "))
                    _send(
                        client, number + struct.pack(">h", _AUTHENTICATION_FAILED) + why + bytes(4)
                    )
                    return
                _send(client, number + struct.pack(">hhi", 0, -1, len(answer)) + answer)
                login = None if is_done else login
            elif login:
                return
            else:
                _send(broker, request)
                _send(client, _receive(broker).replace(plain, secure))


def _versions_with_sasl(broker, request, version):
    if version:
        return struct.pack(">hi", _UNSUPPORTED_VERSION, 0)
    _send(broker, request)
    answer = _receive(broker)
    spans = {key: (low, high) for key, low, high in struct.iter_unpack(">hhh", answer[10:])}
    spans |= {_SASL_HANDSHAKE: (0, 1), _SASL_AUTHENTICATE: (0, 0)}
    listed = b"".join(struct.pack(">hhh", key, *spans[key]) for key in sorted(spans))
    return struct.pack(">hi", 0, len(spans)) + listed


# Each login takes a message, and gives its answer (None refuses) and whether it is complete.
def _plain():
    message = yield
    yield b"" if message.split(b"\0")[1:] == [USER.encode(), PASSWORD.encode()] else None, True


def _bearer():
    message = yield
    yield b"" if b"auth=Bearer " + _TOKEN + b"\x01" in message else None, True


def _scram(digest):
    first = (yield).removeprefix(b"n,,")
    user, nonce = (part[2:] for part in first.split(b","))
    salt = secrets.token_bytes(16)
    challenge = b"r=%sserver,s=%s,i=4096" % (nonce, b64encode(salt))
    final, _, proof = (yield challenge, False).rpartition(b",p=")
    salted = hashlib.pbkdf2_hmac(digest, PASSWORD.encode(), salt, 4096)
    client_key, server_key = (
        hmac.digest(salted, k, digest) for k in (b"Client Key", b"Server Key")
    )
    exchange = b",".join([first, challenge, final])
    signature = hmac.digest(hashlib.new(digest, client_key).digest(), exchange, digest)
    expected = bytes(a ^ b for a, b in zip(client_key, signature, strict=True))
    is_right = user == USER.encode() and b64decode(proof) == expected
    yield b"v=" + b64encode(hmac.digest(server_key, exchange, digest)) if is_right else None, True


_LOGINS = {
    "PLAIN": _plain,
    "OAUTHBEARER": _bearer,
    "SCRAM-SHA-256": lambda: _scram("sha256"),
    "SCRAM-SHA-512": lambda: _scram("sha512"),
}


def _text(text):
    return struct.pack(">h", len(text)) + text.encode()


def _send(connection, frame):
    connection.sendall(struct.pack(">i", len(frame)) + frame)


def _receive(connection):
    (size,) = struct.unpack(">i", _read(connection, 4))
    if not 0 < size < 2**24:
        raise EOFError
    return _read(connection, size)


def _read(connection, size):
    data = b""
    while len(data) < size:
        if not (more := connection.recv(size - len(data))):
            raise EOFError
        data += more
    return data
