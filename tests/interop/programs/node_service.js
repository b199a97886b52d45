// A Service in Node. It gives the answers of answers.json by name, and otherwise says what it saw.
const [protocol, port, certificate, key] = process.argv.slice(2);
const fs = require("fs");
const crypto = require("crypto");
const answers = JSON.parse(fs.readFileSync("answers.json"));

function pairs(flat) {
  return flat.flatMap((name, index) => (index % 2 ? [] : [[name, flat[index + 1]]]));
}

function give(answer, response) {
  response.statusCode = answer.status;
  for (const [name, values] of Object.entries(answer.headers)) response.setHeader(name, values);

  if (answer.hints) response.writeEarlyHints({ link: "</style.css>; rel=preload" });
  const body = Buffer.from(answer.body, "latin1");
  if (answer.ending === "length" && answer.status !== 204 && answer.status !== 304) {
    response.setHeader("Content-Length", body.length);
  }
  if (answer.ending === "length") return response.end(body);
  if (answer.ending === "never") return response.write(body);
  if (answer.ending === "cut") return response.write(body, () => response.destroy(new Error("cut")));

  response.write(body);
  if (answer.ending === "trailer") response.addTrailers({ "X-Sum": "7" });
  response.end();
}

function serve(request, response) {
  const answer = answers[request.url];
  if (answer) return give(answer, response);

  const hash = crypto.createHash("sha256");
  request.on("data", (chunk) => hash.update(chunk));
  request.on("end", () => {
    const seen = { method: request.method, target: request.url, body: hash.digest("hex") };
    response.setHeader("Content-Type", "application/x-seen");
    response.end(JSON.stringify({ ...seen, headers: pairs(request.rawHeaders) }));
  });
}

const options = { cert: fs.readFileSync(certificate), key: fs.readFileSync(key), allowHTTP1: true };
const create = protocol === "http2" ? require("http2").createSecureServer : require("https").createServer;
create(options, serve).listen(port, "127.0.0.1");
