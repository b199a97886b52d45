//! No spelling of a path or a method gets a call past a policy that forbids it.

use axum::Json;

use crate::support::merged;
use crate::support::prelude::*;
use crate::support::server::{Server, text_of};

/// Allows reading under `/public`, except under `/public/secret` and `/public/@me`.
async fn pdp() -> Server {
    let pdp = Server::plain().await;
    pdp.answer(|request| async {
        let question: Value = serde_json::from_str(&text_of(request).await).unwrap();
        let path = question["resource"]["id"].as_str().unwrap();

        let is_open = path.starts_with("/public/")
            && !path.starts_with("/public/secret/")
            && !path.starts_with("/public/@me");
        Json(json!({"decision": is_open && question["action"]["name"] == "GET"}))
    });
    pdp
}

fn asking(pdp: &Server, changes: Value) -> Value {
    json!({"pdp": merged(json!({"url": pdp.http(), "timeout": "20s"}), changes)})
}

#[tokio::test]
async fn either_gateway_judges_what_the_service_will_act_on() {
    let world = World::new().await;
    let pdp = pdp().await;
    let asks = asking(&pdp, json!({}));

    for (domain, outway, inway) in [
        ("OUTWAY", asks.clone(), json!({})),
        ("INWAY", json!({}), asks),
    ] {
        let chain = world.chain_with(outway, inway).await;
        let outway = &chain.consumer;
        let served_before = world.service.seen().len();

        for denied in [
            "/public/../admin",
            "/public/%2e%2E/admin",
            "/public/./secret/a",
            "/public/%73ecret/a",
            "/public/%2573ecret/a",
            "/public//secret/a",
            "/public/secret%2fa",
            "/public/secret\\a",
            "/public/secret;v=1/a",
            "/public/;%2Fa/secret/a",
            "/public/%40me",
            "/public/a?_method=delete",
        ] {
            let reply = outway.call(denied).send().await;
            reply.refused(401, domain, "UNAUTHORIZED");
        }
        for unclear in [
            "/../public/a",
            "/public/..%2fadmin",
            "/public/..\\admin",
            "/public/..%5Cadmin",
            "/public/..;/admin",
            "/public/..%00/admin",
            "/public/..%20/admin",
            "/public/%252e%252e/admin",
            "/public/%2525252e%2525252e/admin",
            "/public/%c0%ae%c0%ae/admin",
            "/public/%u002e%u002e/admin",
        ] {
            let reply = outway.call(unclear).send().await;
            reply.refused(400, domain, "ERROR_CODE_INVALID_PATH");
        }

        let by_alias = Call::get(outway.port("outway"), "/parking/public/../admin");
        by_alias.send().await.refused(401, domain, "UNAUTHORIZED");
        for name in ["x-http-method-override", "x_http_method"] {
            let call = outway.call("/public/a").header(name, "DELETE");
            call.send().await.refused(401, domain, "UNAUTHORIZED");
        }
        let two_methods = outway.call("/public/a?_method=PUT&_method=DELETE");
        let reply = two_methods.send().await;
        reply.refused(400, domain, "ERROR_CODE_INVALID_PARAMETER");
        assert_eq!(world.service.seen().len(), served_before);

        for (allowed, arrives_as, questions) in [
            (
                "/public/caf%c3%a9%20100%25?a=/../",
                "/public/caf%c3%a9%20100%25?a=/../",
                1,
            ),
            ("/admin/../%70ublic/a?b", "/public/a?b", 1),
            ("/public/a%2Fb;v=1//c", "/public/a%2Fb;v=1//c", 2),
        ] {
            let asked_before = pdp.seen().len();
            let call = outway.call(allowed).header("x-original-url", "/admin");
            call.send().await.ok();

            let seen = world.service.last();
            assert_eq!(seen.target, arrives_as);
            assert!(!seen.headers.contains_key("x-original-url"));
            assert_eq!(pdp.seen().len() - asked_before, questions, "{allowed}");
        }
    }
}

#[tokio::test]
async fn a_policy_for_a_strict_service_can_be_spared_the_lenient_readings() {
    let world = World::new().await;
    let pdp = pdp().await;
    let inway = asking(&pdp, json!({"every_reading": false}));
    let chain = world.chain_with(json!({}), inway).await;

    chain.consumer.call("/public/secret%2Fa").send().await.ok();

    let reply = chain.consumer.call("/public/../admin").send().await;
    reply.refused(401, "INWAY", "UNAUTHORIZED");
}
