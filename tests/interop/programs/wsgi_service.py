"""A Service for gunicorn. It gives the answers of answers.json by name, and otherwise says what it saw."""

import hashlib
import json
from pathlib import Path

ANSWERS = json.loads(Path("answers.json").read_text())


def application(environ, start_response):
    if answer := ANSWERS.get(environ["RAW_URI"]):
        headers = [(name, value) for name, values in answer["headers"].items() for value in values]
        body = answer["body"].encode("latin1")
        if answer["ending"] == "length" and body:
            headers.append(("Content-Length", str(len(body))))
        start_response(f"{answer['status']} Scripted", headers)
        return [body]

    names = [name for name in environ if name.startswith(("HTTP_", "CONTENT_"))]
    seen = {
        "method": environ["REQUEST_METHOD"],
        "target": environ["RAW_URI"],
        "body": hashlib.sha256(environ["wsgi.input"].read()).hexdigest(),
        "headers": [(name.removeprefix("HTTP_").replace("_", "-"), environ[name]) for name in names],
    }
    start_response("200 OK", [("Content-Type", "application/x-seen")])
    return [] if seen["method"] == "HEAD" else [json.dumps(seen).encode()]
