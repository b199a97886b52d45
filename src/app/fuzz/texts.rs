//! Certificate files, revocation lists, queries, addresses, times and the other short texts.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::target::Target;
use super::test_data::{CERTIFICATE, fixture};
use crate::adapters::net::client_in_proxy_header;
use crate::adapters::proxy::DirectHost;
use crate::adapters::store::{FailureKey, StatusFilter};
use crate::listeners::outway::AllowEntry;
use crate::logic::brakes::Rate;
use crate::logic::gateway::{ServiceRoot, put_under_alias};
use crate::logic::pdp;
use crate::logic::txlog::Dimension;
use crate::pki::time_stamp::{StampRequest, TimeStamp};
use crate::pki::{Certificate, Naming, SignedList, TokenVerifier};
use crate::standards::adl::{DecisionQuery, Pointer};
use crate::standards::fsc::{Address, Query, Trace, rfc3339};
use crate::support::{config_values, text, time_input};

/// An input is a file, or what somebody types.
pub const TEXTS: Target = Target { check, seeds };

const TYPED: [&str; 15] = [
    "cursor=p17&limit=5&sort_order=SORT_ORDER_ASCENDING&after=1&grant_hash=$1$3$YQ,$1$4$Yg&service_name=a",
    "cursor=hAAECAwQFBgcICQoLDA0ODxAREhMUFRYX&limit=5",
    "cursor=12p17&type=evaluation&outcome=deny&level=2&subject=a&before=9",
    "https://[::1]:8443/base",
    "https://a.example",
    "2026-10-25T02:30:00+01:00",
    "2026-03-29",
    "7d",
    "/api/a;b/%2e%2E/..%2f//c",
    "<http://a/api/b>; title=\"<c>\", <../d>",
    "0; url='/api/a'; Path=/api; Domain=a",
    "PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n",
    "\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0caaaabbbbccdd",
    "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01",
    "/body/adl.core.request/subject/a~1b",
];

fn check(input: &[u8]) {
    check_certificate_file(input);
    check_revocation_list(input);
    let _ = StampRequest::new(b"").token_in(input);
    let _ = TimeStamp::over(b"", input);

    let text = text::decode_leniently(input);
    check_queries(&text);
    check_times(&text);
    check_locations(input);
    check_path(&text);
    let _ = text.parse::<AllowEntry>();

    if let Ok(address) = text.parse::<Address>() {
        let read_back: Address = address.to_string().parse().unwrap();
        assert_eq!(read_back.to_string(), address.to_string());
    }
    // As the address of another Peer's Manager is stored.
    if let Ok(address) = Address::of_peer(&text) {
        let read_back = Address::of_peer(&address.to_string()).unwrap();
        assert_eq!(read_back.to_string(), address.to_string());
    }

    let _ = Trace::from_traceparent(&text);
    let _ = text.parse::<Pointer>();
    let _ = text.parse::<StatusFilter>();
    let _ = text.parse::<FailureKey>();
    let _ = text.parse::<Dimension>();
    let _ = text.parse::<DirectHost>();
    let _ = text.parse::<Rate>();
    let _ = client_in_proxy_header(input);
}

fn check_certificate_file(file: &[u8]) {
    if let Err(error) = TokenVerifier::new("test".parse().unwrap(), &[file]) {
        assert!(!error.to_string().contains(char::is_control), "{error}");
    }

    if let Ok(certificate) = Certificate::from_der(file) {
        assert!(file.starts_with(&certificate.der));
        let _ = certificate.peer(&Naming::default());
        let _ = certificate.covers("localhost");
    }
}

/// It is parsed whole before its signature is looked at, and this key has signed no list.
fn check_revocation_list(der: &[u8]) {
    let key = CERTIFICATE.public_key.clone();
    assert!(SignedList::verify(der.to_vec(), "", key).is_none());
}

fn check_queries(text: &str) {
    if let Ok(query) = Query::parse(text) {
        let cursor = query.cursor.map(|cursor| cursor.to_string());
        let read_back = Query::parse(&query.encode(&cursor.unwrap_or_default())).unwrap();
        assert_eq!(read_back, query);
    }

    if let Ok(query) = DecisionQuery::parse(text, &TimeZone::UTC)
        && let Some(cursor) = query.cursor
    {
        assert_eq!(cursor.to_string().parse(), Ok(cursor));
    }
}

fn check_locations(input: &[u8]) {
    let Ok(value) = http::HeaderValue::from_bytes(input) else {
        return;
    };
    let mut headers = http::HeaderMap::new();
    for name in ["location", "link", "refresh", "set-cookie"] {
        headers.insert(name, value.clone());
    }

    ServiceRoot::new("http://a/api".parse().unwrap(), false).rewrite(&mut headers, "/");
    let location = &headers["location"];
    assert!(location == value || !location.as_bytes().starts_with(b"//"));
    put_under_alias(&mut headers, "/alias");
}

fn check_path(text: &str) {
    if let Ok(normal) = pdp::normalised(text) {
        assert_eq!(pdp::normalised(&normal).unwrap(), normal);
        let _ = pdp::lenient_readings(&normal);
    }
}

fn check_times(text: &str) {
    let zone = TimeZone::get("Europe/Amsterdam").unwrap();
    if let Ok(time) = time_input::parse(text, &zone, Timestamp::UNIX_EPOCH) {
        let printed: Timestamp = rfc3339(time.as_second()).parse().unwrap();
        assert_eq!(printed.as_second(), time.as_second());
    }

    let _ = config_values::parse_duration(text);
}

fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::from(TYPED.map(Vec::from));
    seeds.push(fixture("peer.pem"));
    seeds.push(fixture("sqlite.root.pem"));
    seeds.push(CERTIFICATE.der.to_vec());
    seeds.push(include_bytes!("example.crl").to_vec());
    seeds
}
