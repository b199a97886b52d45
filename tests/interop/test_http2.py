"""nghttp2's clients through both gateways."""

import os
import subprocess


def test_h2load_gets_every_answer_and_every_call_has_two_records(group):
    outway, inway = group.gateways()
    command = ["h2load", "-n", "2000", "-c", "4", "-m", "16", outway.url("outway") + "/parking/x"]
    report = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert "Application protocol: h2c" in report and "status codes: 2000 2xx" in report, report
    outgoing, incoming = (
        sorted(record["transaction_id"] for record in peer.listed("logs")) for peer in (outway, inway)
    )
    assert len(set(outgoing)) == 2000 and outgoing == incoming


def test_nghttp_uploads_a_body_that_arrives_whole(group):
    received, upload = [], group.folder / "upload"
    upload.write_bytes(os.urandom(3 << 20))
    outway, _ = group.gateways(service=group.serve(lambda _, __, body: (200, received.append(body))))
    command = ["nghttp", "-v", "--expect-continue", "-d", upload, outway.url("outway") + "/parking/x"]
    trace = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert ":status: 200" in trace and "fsc-transaction-id" in trace
    assert received == [upload.read_bytes()]
