"""grpcio calls grpcio, directly and through the gateways, and both ends must see the same."""

import queue
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import grpc
import pytest
from allowed_differences import ADDED
from harness import GRANT, Group

METADATA = (("fsc-grant-hash", GRANT), ("a", "2"), ("a", "1"), ("empty", ""), ("raw-bin", b"\x00\xff"))
PATIENCE = 60


class Service(grpc.GenericRpcHandler):
    """Every method is served as a stream both ways, which on the wire covers the other kinds."""

    def __init__(self):
        self.seen = queue.Queue()

    def service(self, details):
        method = getattr(self, "serve_" + details.method.rpartition("/")[2], None)
        return method and grpc.stream_stream_rpc_method_handler(method)

    def serve_echo(self, messages, context):
        fsc = (*ADDED, "fsc-grant-hash")
        metadata = [tuple(item) for item in context.invocation_metadata() if item.key not in fsc]
        self.seen.put((by_name(metadata), context.time_remaining() < 2 * PATIENCE))

        context.send_initial_metadata((("first", "1"), ("first-bin", b"\xfe")))
        context.set_trailing_metadata((("last", "1"), ("last", "2")))
        yield from messages

    def serve_refuse(self, _, context):
        context.set_trailing_metadata((("why-bin", b"\x01"),))
        context.abort(grpc.StatusCode.PERMISSION_DENIED, "not for Zoë: 100%")

    def serve_fail_later(self, _, context):
        yield b"one"
        context.abort(grpc.StatusCode.DATA_LOSS, "halfway")

    def serve_listen(self, messages, _):
        yield from messages

    def serve_wait(self, _, context):
        ended = threading.Event()
        context.add_callback(ended.set)
        yield b"waiting"
        self.seen.put(ended.wait(PATIENCE))


def by_name(metadata):
    """HTTP keeps the order of one name's values, and not that of the names."""
    return sorted(metadata, key=lambda item: item[0])


def start(channel, method, messages, **options):
    return channel.stream_stream(f"/Test/{method}")(
        iter(messages), metadata=METADATA, **{"timeout": PATIENCE} | options
    )


def finish(call):
    messages = []
    with suppress(grpc.RpcError):
        for message in call:
            messages.append(message)

    metadata = [tuple(item) for item in (*call.initial_metadata(), *call.trailing_metadata())]
    metadata = [item for item in metadata if item[0] not in ("fsc-transaction-id", "date")]
    return call.code(), call.details(), messages, by_name(metadata)


def echo(*messages, **options):
    return lambda channel, seen: (*finish(start(channel, "echo", messages, **options)), seen.get(timeout=PATIENCE))


def failure(method):
    return lambda channel, _: finish(start(channel, method, [b"a"]))


def dialogue(channel, seen):
    """Each message is sent only when the one before it has come back."""
    outgoing = queue.Queue()
    call = start(channel, "echo", iter(outgoing.get, None))
    for message in (b"1", b"2", b"3"):
        outgoing.put(message)
        assert next(call) == message

    outgoing.put(None)
    return *finish(call), seen.get(timeout=PATIENCE)


def cancel(channel, seen):
    call = start(channel, "wait", [])
    next(call)
    call.cancel()
    return call.code(), seen.get(timeout=2 * PATIENCE)


def deadline(channel, _):
    outgoing = queue.Queue()
    call = start(channel, "listen", iter(outgoing.get, None), timeout=0.2)
    code = call.code()
    outgoing.put(None)
    return (code,)


CALLS = {
    "unary": (echo(b"a"), "OK"),
    "empty message": (echo(b""), "OK"),
    "no message": (echo(), "OK"),
    "large message": (echo(bytes(3 << 20)), "OK"),
    "many messages": (echo(*[b"a"] * 300), "OK"),
    "compressed": (echo(bytes(9999), compression=grpc.Compression.Gzip), "OK"),
    "dialogue": (dialogue, "OK"),
    "error at once": (failure("refuse"), "PERMISSION_DENIED"),
    "error after a message": (failure("fail_later"), "DATA_LOSS"),
    "unknown method": (failure("unknown"), "UNIMPLEMENTED"),
    "cancel": (cancel, "CANCELLED"),
    "deadline": (deadline, "DEADLINE_EXCEEDED"),
}


@pytest.fixture(scope="module")
def ends(tmp_path_factory):
    with ExitStack() as stack:
        service = Service()
        server = grpc.server(ThreadPoolExecutor(4), [service])
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        stack.callback(server.stop, None)

        outway, _ = Group(tmp_path_factory.mktemp("grpc"), stack).gateways(service=f"http://127.0.0.1:{port}")
        targets = [f"127.0.0.1:{port}", f"127.0.0.1:{outway.ports['outway']}"]
        yield service.seen, [stack.enter_context(grpc.insecure_channel(target)) for target in targets]


@pytest.mark.parametrize("name", CALLS)
def test_a_call_is_the_same_through_the_gateways(ends, name):
    seen, channels = ends
    call, code = CALLS[name]

    direct, through = (call(channel, seen) for channel in channels)
    assert direct[0].name == code
    assert through == direct
