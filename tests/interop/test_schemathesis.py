"""Generated requests against the Manager, with every answer checked against its own OpenAPI file."""

import subprocess

import requests
from harness import REPOSITORY

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_the_manager_keeps_to_its_description(group):
    outway, provider = group.gateways()
    requests.get(outway.url("outway") + "/parking", timeout=60).raise_for_status()
    certificate, key = group.files("stijns")
    command = ["schemathesis", "run", REPOSITORY / "openapi/manager.json", "--url", provider.url("manager")]
    command += ["--tls-verify", group.root, "--request-cert", certificate, "--request-cert-key", key]
    command += ["--checks", CHECKS, "--max-examples", "40", "--seed", "1", "--generation-database", "none"]
    done = subprocess.run(command, cwd=group.folder, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0 and " passed" in done.stdout, done.stdout[-6000:] + done.stderr
