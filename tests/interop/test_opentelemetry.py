"""The OpenTelemetry SDK for Python, exporting decisions with its stock exporters."""

import json
import uuid
from pathlib import Path

import grpc
import pytest
from harness import Peer
from opentelemetry.exporter.otlp.proto.grpc.log_exporter import OTLPLogExporter as GrpcLogs
from opentelemetry.exporter.otlp.proto.grpc.trace_exporter import OTLPSpanExporter as GrpcSpans
from opentelemetry.exporter.otlp.proto.http import Compression
from opentelemetry.exporter.otlp.proto.http.log_exporter import OTLPLogExporter as HttpLogs
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter as HttpSpans
from opentelemetry.logs import LogRecord
from opentelemetry.sdk.logs import LoggerProvider
from opentelemetry.sdk.logs.export import SimpleLogRecordProcessor
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor

BODY = {
    "adl.core.request": {"subject": {"type": "user", "id": "a\0b"}, "action": {"name": "read"}, "n": 2**53 + 1},
    "adl.core.response": {"decision": False, "context": {"scores": [1.5, 2.0]}},
}


def exporters(group, peer, transport):
    ca, (certificate, key) = str(group.certs / "internal-ca.pem"), group.files("internal")
    if transport == "grpc":
        credentials = grpc.ssl_channel_credentials(*(Path(file).read_bytes() for file in (ca, key, certificate)))
        options = {"credentials": credentials, "compression": grpc.Compression.Gzip}
        return GrpcLogs(peer.url("decision_log"), **options), GrpcSpans(peer.url("decision_log"), **options)
    options = {"certificate_file": ca, "headers": {"Authorization": "Bearer emitter"}, "compression": Compression.Gzip}
    url = peer.url("decision_log")
    return HttpLogs(f"{url}/v1/logs", **options), HttpSpans(f"{url}/v1/traces", **options)


@pytest.mark.parametrize("transport", ["http", "grpc"])
def test_logs_and_spans_become_decisions_and_other_telemetry_does_not(group, transport):
    (group.folder / "emitter.token").write_text("emitter")
    listener = dict(zip(("certificate", "key"), group.files("internal"), strict=True))
    listener |= {"client_ca": [str(group.certs / "internal-ca.pem")], "token_file": str(group.folder / "emitter.token")}
    peer, transaction = Peer(group, "register", {"decision_log": listener}).start(), str(uuid.uuid4())
    log_exporter, span_exporter = exporters(group, peer, transport)
    logs, traces = (
        provider(resource=Resource({"service.name": "pdp"})) for provider in (LoggerProvider, TracerProvider)
    )
    logs.add_log_record_processor(SimpleLogRecordProcessor(log_exporter))
    traces.add_span_processor(SimpleSpanProcessor(span_exporter))
    logger, tracer, link = logs.get_logger("adl"), traces.get_tracer("adl"), {"adl.fsc.transaction_id": transaction}

    with tracer.start_as_current_span("GET /permits") as parent:
        logger.emit(LogRecord(event_name="adl.access_evaluation", body=BODY, attributes=link))
        logger.emit(LogRecord(body="the policies were reloaded"))
        tracer.start_span("adl.access_evaluation", attributes=link | {"body": json.dumps(BODY)}).end()
    logs.shutdown()
    traces.shutdown()

    stored = peer.listed("decisions", "--sort-order", "ascending")
    expected = (f"{parent.context.trace_id:032x}", BODY, link, {"service.name": "pdp"})
    assert [(d["trace_id"], d["body"], d["attributes"], d["resource"]) for d in stored] == [expected] * 2
    assert stored[0]["span_id"] == stored[1]["parent_span_id"] == f"{parent.context.span_id:016x}"
