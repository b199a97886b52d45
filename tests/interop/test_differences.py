"""What works directly works through the gateways: real clients call real servers both ways."""

import subprocess
from collections.abc import Iterator
from contextlib import ExitStack

import pytest
from allowed_differences import Difference, listed_in_manual
from harness import GRANT, Group, eventually, spawn
from real_clients import Clients, Observation
from real_servers import start_servers
from request_table import CASES, CURL, NODE, SCRIPTED, Case

CLIENTS = (*CURL, "java")


@pytest.fixture(scope="module")
def group(tmp_path_factory):
    with ExitStack() as stack:
        yield Group(tmp_path_factory.mktemp("differences"), stack)


@pytest.fixture(scope="module")
def clients(group):
    return Clients(group)


@pytest.fixture(scope="module")
def servers(group):
    return start_servers(group)


def compare(client: str, server: str, case: Case, direct: Observation, through: Observation) -> Iterator[Difference]:
    assert direct["ending"] == "whole", f"{client} to {server}, {case.name}: it does not even work directly"

    outcomes = [(seen["ending"], seen.get("status")) for seen in (direct, through)]
    if outcomes[0] != outcomes[1]:
        yield Difference(client, server, case, "outcome", *outcomes)
        return

    # HTTP/2 has only lower case, and Java and WSGI hide the spelling.
    shows_spelling = client == "curl" and server == "node"
    for aspect in sorted(direct.keys() | through.keys()):
        is_in_both = aspect in direct and aspect in through
        if aspect == "answer header date" and is_in_both:
            continue
        if " spelling " in aspect and not (shows_spelling and is_in_both):
            continue
        if direct.get(aspect) != through.get(aspect):
            yield Difference(client, server, case, aspect, direct.get(aspect), through.get(aspect))


def test_the_differences_are_exactly_those_in_the_manual(clients, servers):
    differences = []
    for server in (*SCRIPTED, "nginx"):
        for client in CLIENTS:
            cases = [case for case in CASES if server in case.servers and client in case.clients]
            direct = clients.send(client, servers[server].direct, cases)
            through = clients.send(client, servers[server].through, cases)
            for compared in zip(cases, direct, through, strict=True):
                differences += compare(client, server, *compared)

    unlisted = [str(difference) for difference in differences if not difference.allowed_as()]
    assert not unlisted, "\n".join(unlisted)
    assert {difference.allowed_as() for difference in differences} == listed_in_manual()


@pytest.mark.parametrize("server", NODE)
def test_an_answer_flows_before_it_has_ended(group, servers, server):
    for origin in (servers[server].direct, servers[server].through):
        command = ["curl", "--disable", "-sN", "--max-time", "60", "--cacert", group.root]
        command += ["-H", f"Fsc-Grant-Hash: {GRANT}", origin + "/endless"]
        with ExitStack() as stack:
            curl = spawn(stack, command, stdout=subprocess.PIPE)
            assert curl.stdout.readline() == b"first\n"
            assert curl.poll() is None


@pytest.mark.parametrize("client", CLIENTS)
def test_an_answer_that_is_cut_off_does_not_pass_for_whole(clients, servers, client):
    for origin in (servers["node"].direct, servers["node"].through):
        [seen] = clients.send(client, origin, [Case("cut off", "/cut")])
        assert seen["ending"] == "broken" or seen["status"] == 502


def test_no_post_is_lost_or_doubled_when_nginx_retires_its_connections(group, servers):
    routes, count = servers["nginx-retiring"], 600
    (group.folder / "post").write_text("a=1")

    command = ["h2load", "-n", str(count), "-c", "2", "-m", "8", "-d", group.folder / "post"]
    command += ["-H", f"Fsc-Grant-Hash: {GRANT}", routes.through + "/echo"]
    report = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert f"status codes: {count} 2xx" in report, report

    served = group.folder / "retiring.log"
    eventually("nginx has logged them", lambda: served.read_text().count("\n") >= count)
    assert served.read_text().count("\n") == count
    assert [len(peer.listed("logs")) for peer in routes.gateways] == [count, count]
