//! Redirects, links and cookies of a Service under a base path.

use super::service_settings::parking_with;
use crate::support::prelude::*;

/// A header, what the Service says, and what the client gets. `OWN` is the Service's authority, and `@` the alias.
const REWRITTEN: [(&str, &str, &str); 15] = [
    ("location", "/api/zaken/?a=/api#b", "@/zaken/?a=/api#b"),
    ("location", "/api?a", "@/?a"),
    ("location", "HTTP://OWN/api/a%2Fb", "@/a%2Fb"),
    ("location", "//OWN/api/a", "@/a"),
    ("location", "https://Zaken.example:443/api/a", "@/a"),
    ("location", "../../api/a", "@/a"),
    ("location", "/api//other.example", "@/.//other.example"),
    ("location", "/api/\\other.example", "@/./\\other.example"),
    ("content-location", "/api/a", "@/a"),
    ("refresh", "5; URL='/api/a'", "5; URL='@/a'"),
    ("refresh", "0;/api/a?b=c", "0;@/a?b=c"),
    (
        "link",
        r#"</other>; title="\"</api/a>", <http://OWN/api/a,b>; rel=next"#,
        r#"</other>; title="\"</api/a>", <@/a,b>; rel=next"#,
    ),
    (
        "set-cookie",
        "path=/api; path=/api/a; Secure",
        "path=/api; path=@/a; Secure",
    ),
    (
        "set-cookie",
        "a=b; Domain=zaken.example; Path=/api/a",
        "a=b; Path=@/a",
    ),
    ("operation-location", "/api/a", "@/a"),
];

const LEFT_ALONE: [(&str, &str); 12] = [
    ("location", "/apiary"),
    ("location", "/api/../other"),
    ("location", "/api/%2e%2e/other"),
    ("location", "http://OWN/other"),
    ("location", "http://OWN@other.example/api/a"),
    ("location", "https://zaken.example:444/api/a"),
    (
        "location",
        "https://other.example/api/a?back=http://OWN/api/",
    ),
    ("location", "urn:/api/a"),
    ("location", "sibling"),
    ("location", "?page=2"),
    ("set-cookie", "a=b; Path=/other; Domain=other.example"),
    ("set-cookie", "__Host-a=b; Path=/; Secure"),
];

#[tokio::test]
async fn what_leads_into_the_service_can_be_followed_and_the_rest_is_left_alone() {
    let world = World::new().await;
    let service = json!({
        "url": world.service.http() + "/api", "host": "zaken.example", "rewrite_locations": true,
    });
    let chain = world.chain_with(json!({}), parking_with(service)).await;
    let outway = chain.consumer.port("outway");
    let own = format!("127.0.0.1:{}", world.service.port);

    let left_alone = LEFT_ALONE.map(|(name, value)| (name, value, value));
    for (name, said, expected) in REWRITTEN.into_iter().chain(left_alone) {
        world.service.always([(name, said.replace("OWN", &own))]);
        let expected = |alias: &str| {
            expected
                .replace("OWN", &own)
                .replace("@/", &format!("{alias}/"))
        };

        let by_alias = Call::get(outway, "/parking/zaken/1").send().await;
        assert_eq!(by_alias.header(name), expected("/parking"));
        assert!(!by_alias.headers.contains_key("kerfstok-rewritten"));

        let by_header = chain.consumer.call("/zaken/1").send().await;
        assert_eq!(by_header.header(name), expected(""));
    }

    // These depend on the root, which a client may call without a slash.
    for (name, said, by_alias, by_foreign_outway) in [
        ("location", "zaken/", "/parking/zaken/", "/zaken/"),
        (
            "set-cookie",
            "a=b; Path=/api/",
            "a=b; Path=/parking",
            "a=b; Path=/",
        ),
        (
            "set-cookie",
            "a=b; Path=/",
            "a=b; Path=/parking",
            "a=b; Path=/",
        ),
    ] {
        world.service.always([(name, said)]);

        let reply = Call::get(outway, "/parking").send().await;
        assert_eq!(reply.header(name), by_alias);
        let reply = world.enter(&chain.provider, json!({})).send().await;
        assert_eq!(reply.header(name), by_foreign_outway);
    }
}

#[tokio::test]
async fn without_the_setting_no_location_changes() {
    let world = World::new().await;
    let service = json!({"url": world.service.http() + "/api"});
    let chain = world.chain_with(json!({}), parking_with(service)).await;
    world.service.always([("location", "/api/zaken/")]);

    let call = Call::get(chain.consumer.port("outway"), "/parking/zaken");

    assert_eq!(call.send().await.header("location"), "/api/zaken/");
}
