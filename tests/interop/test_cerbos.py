"""A real PDP decides for both gateways."""

import json
import os
from pathlib import Path

import requests
from harness import PEERS, eventually, free_port, spawn

CERBOS = Path(os.environ["NODE_MODULES"]) / "@cerbos/cerbos-linux-x64/cerbos-linux-x64"


def start_cerbos(group, name, condition):
    """Gives the settings for a Cerbos that allows what meets the condition."""
    folder, port = group.folder / name, free_port()
    (folder / "policies").mkdir(parents=True)
    rule = {"actions": ["GET"], "effect": "EFFECT_ALLOW", "roles": ["*"], "condition": {"match": {"expr": condition}}}
    policy = {"version": "default", "resource": "route", "rules": [rule]}
    (folder / "policies/route.json").write_text(
        json.dumps({"apiVersion": "api.cerbos.dev/v1", "resourcePolicy": policy})
    )
    settings = {
        "server": {"httpListenAddr": f"127.0.0.1:{port}", "grpcListenAddr": f"127.0.0.1:{free_port()}"},
        "storage": {"driver": "disk", "disk": {"directory": str(folder / "policies")}},
        "telemetry": {"disabled": True},
    }
    (folder / "cerbos.yaml").write_text(json.dumps(settings))
    environment = os.environ | {"CERBOS_NO_TELEMETRY": "1", "HOME": str(folder)}
    spawn(group.stack, [CERBOS, "server", "--config", folder / "cerbos.yaml", "--log-level", "warn"], env=environment)
    eventually("Cerbos is up", lambda: requests.get(f"http://127.0.0.1:{port}/_cerbos/health", timeout=60).ok)
    return {"pdp": {"url": f"http://127.0.0.1:{port}/access/v1/evaluation", "timeout": "20s"}}


def test_cerbos_allows_and_denies_at_either_gateway(group):
    ours = start_cerbos(group, "consumer", 'R.id != "/not-for-our-staff" && P.attr.service_name == "parking"')
    theirs = start_cerbos(group, "provider", f'R.id != "/not-for-them" && P.id == "{PEERS["stijns"]}"')
    outway, inway = group.gateways(ours, theirs)

    for path, status, refuser, expected in [
        ("/rights", 200, None, [[True], [True]]),
        ("/not-for-our-staff", 401, "ERROR_DOMAIN_OUTWAY", [[False], []]),
        ("/not-for-them", 401, "ERROR_DOMAIN_INWAY", [[True], [False]]),
    ]:
        answer = requests.get(f"{outway.url('outway')}/parking{path}", timeout=60)
        assert answer.status_code == status and (not refuser or answer.json()["domain"] == refuser), answer.text
        about_it = ("decisions", "--transaction-id", answer.headers["Fsc-Transaction-Id"])
        logged = [
            [d["body"]["adl.core.response"]["decision"] for d in peer.listed(*about_it)] for peer in (outway, inway)
        ]
        assert logged == expected
