//! Gateways that an embedder builds from the public parts, with foreign Peers at the other end.

use std::sync::Arc;

use axum::body::Body;
use axum::middleware::{Next, from_fn};
use axum::routing::get;
use axum::{Extension, Json, Router};
use http::{HeaderMap, Request};
use kerfstok::{
    AttachTokenLayer, Domain, ErrorCode, ForwardToInway, ForwardToService, Grant, GroupMember,
    GroupMemberBuilder, InwayLayer, OutwayLayer, PeerListener, Query, Sealing, TransactionLog,
    VerifyTokenLayer, header, logs_router,
};
use tower::ServiceExt;

use crate::support::pki::{Identity, jws_payload};
use crate::support::prelude::*;
use crate::support::server::Server;
use crate::support::world::grant_hash;

/// One Peer's share of the library.
struct Embedder {
    member: GroupMember,
    log: TransactionLog,
    _database: Database,
}

/// An Inway whose Service is the embedder's own handler, which answers with the headers that it was given.
struct OwnInway {
    embedder: Embedder,
    /// The provider's foreign Manager.
    manager: Server,
    port: u16,
}

/// An embedder's Outway for one grant, with the provider's foreign Inway and Manager.
struct OwnOutway {
    embedder: Embedder,
    inway: Server,
    manager: Server,
    app: Router,
}

#[tokio::test]
async fn a_caller_cannot_forge_its_peer_id() {
    let world = World::new().await;
    let inway = OwnInway::start(&world).await;

    let reply = call(&world, inway.port, &world.token(json!({})))
        .header("fsc-request-peer-id", &world.stranger.id)
        .header("fsc-request-peer-id", &world.principal.id)
        .header("fsc_request_peer_id", &world.stranger.id)
        .header("fsc-request_peer-id", &world.stranger.id)
        .header("connection", "Fsc-Request-Peer-Id, keep-alive")
        .send()
        .await;

    let headers = reply.ok().json();
    assert_eq!(headers["fsc-request-peer-id"], json!([world.consumer.id]));
    assert_eq!(headers["fsc_request_peer_id"], Value::Null);
    assert_eq!(headers["fsc-request_peer-id"], Value::Null);
    assert_eq!(headers["connection"], json!(["keep-alive"]));
}

#[tokio::test]
async fn a_stolen_or_missing_token_is_refused_before_it_is_logged() {
    let world = World::new().await;
    let inway = OwnInway::start(&world).await;
    let token = world.token(json!({}));

    let stolen = call(&world, inway.port, &token).by(&world.stranger);
    stolen
        .send()
        .await
        .refused(401, "INWAY", "ERROR_CODE_ACCESS_TOKEN_INVALID");
    let missing = call(&world, inway.port, &token).without("fsc-authorization");
    missing
        .send()
        .await
        .refused(401, "INWAY", "ERROR_CODE_ACCESS_TOKEN_MISSING");

    assert_eq!(inway.embedder.transaction_ids().await, [""; 0]);
}

#[tokio::test]
async fn a_certificate_from_outside_the_group_gets_no_connection() {
    let world = World::new().await;
    let inway = OwnInway::start(&world).await;
    let outsider = world.outsider("outsider", &world.consumer.id);

    let call = call(&world, inway.port, &world.token(json!({})));
    let call = call.tls(outsider.client_tls(&world.provider));

    assert!(call.try_send().await.is_err());
}

#[tokio::test]
async fn the_first_token_of_a_renewed_signer_is_accepted_and_the_old_signer_stops_counting() {
    let world = World::new().await;
    let inway = OwnInway::start(&world).await;
    let old_token = world.token(json!({}));
    call(&world, inway.port, &old_token).send().await.ok();

    let renewed = world.ca.issue("renewed-signer", &world.provider.id);
    inway.manager.always(Json(renewed.jwks()));
    let new_token = renewed.jws("ES256", &world.claims(json!({})));

    call(&world, inway.port, &new_token).send().await.ok();
    let reply = call(&world, inway.port, &old_token).send().await;
    reply.refused(401, "INWAY", "ERROR_CODE_ACCESS_TOKEN_INVALID");
}

#[tokio::test]
async fn a_token_for_one_service_does_not_reach_another() {
    let world = World::new().await;
    let embedder = Embedder::new(&world.provider).await;
    let manager = manager_with_keys(&world).await;
    let services = ForwardToService::new().offer("permits".parse().unwrap(), &world.service.http());
    let app = Router::new().fallback_service(services.unwrap());
    let port = embedder.serve_as_inway(app, &manager);

    let for_parking = call(&world, port, &world.token(json!({"svc": "parking"})));
    let for_permits = call(&world, port, &world.token(json!({"svc": "permits"})));

    let reply = for_parking.send().await;
    reply.refused(404, "INWAY", "ERROR_CODE_SERVICE_NOT_FOUND");
    let served = for_permits.send().await.ok();
    assert_eq!(world.service.transaction_ids(), [served.transaction_id()]);
}

#[tokio::test]
async fn an_outway_keeps_its_token_until_the_inway_refuses_it() {
    let world = World::new().await;
    let outway = OwnOutway::start(&world).await;

    assert_eq!(outway.status_of(empty_request()).await, 200);
    assert_eq!(outway.status_of(empty_request()).await, 200);
    assert_eq!(outway.manager.seen().len(), 1);

    let expired = [(header::ERROR_CODE, "ERROR_CODE_ACCESS_TOKEN_EXPIRED")];
    outway
        .inway
        .always((http::StatusCode::UNAUTHORIZED, expired));
    assert_eq!(outway.status_of(empty_request()).await, 401);
    outway.inway.always("served");
    assert_eq!(outway.status_of(empty_request()).await, 200);

    assert_eq!(outway.manager.seen().len(), 2);
    assert_eq!(
        outway.embedder.transaction_ids().await,
        outway.inway.transaction_ids()
    );
}

#[tokio::test]
async fn an_outway_follows_the_renewal_of_its_own_certificate() {
    let world = World::new().await;
    let outway = OwnOutway::start(&world).await;
    assert_eq!(outway.status_of(empty_request()).await, 200);

    let renewed = world.ca.issue("renewed", &world.consumer.id);
    std::fs::copy(&renewed.key_path, &world.consumer.key_path).unwrap();
    std::fs::copy(&renewed.pem_path, &world.consumer.pem_path).unwrap();

    eventually("it asks for a token for the new certificate", async || {
        assert_eq!(outway.status_of(empty_request()).await, 200);
        outway.manager.seen().len() == 2
    })
    .await;
}

#[tokio::test]
async fn a_gateway_that_lacks_a_layer_forwards_nothing() {
    let world = World::new().await;
    let OwnOutway {
        embedder,
        inway,
        manager,
        ..
    } = OwnOutway::start(&world).await;
    let to_inway = Router::new().fallback_service(ForwardToInway::new());
    let to_service = ForwardToService::new().offer("parking".parse().unwrap(), &inway.https());
    let to_service = Router::new().fallback_service(to_service.unwrap());

    let without_grant = to_inway.clone().layer(AttachTokenLayer::new());
    let without_log = without_grant
        .clone()
        .layer(Extension(embedder.grant(&world, &manager)));
    let verify_token = VerifyTokenLayer::new(&embedder.member, &manager.https()).unwrap();
    let without_caller = to_service.clone().layer(verify_token);

    for (app, code) in [
        (without_grant, ErrorCode::GrantHashMissing),
        (without_log, ErrorCode::TransactionLogWriteError),
        (to_service, ErrorCode::TransactionLogWriteError),
        (without_caller, ErrorCode::PeerCertificateVerificationFailed),
    ] {
        let response = app.oneshot(empty_request()).await.unwrap();
        assert_eq!(response.headers()[header::ERROR_CODE], code.as_str());
    }
    assert!(inway.seen().is_empty());
}

#[tokio::test]
async fn a_copy_that_a_retrying_layer_makes_gets_a_record_of_its_own() {
    let world = World::new().await;
    let embedder = Embedder::new(&world.provider).await;
    let manager = manager_with_keys(&world).await;
    let send_twice = async |request: Request<Body>, next: Next| {
        let (head, body) = request.into_parts();
        let copy = Request::from_parts(head.clone(), Body::empty());
        next.clone().run(copy).await;
        next.run(Request::from_parts(head, body)).await
    };
    let app = to_parking(&world).layer(from_fn(send_twice));
    let port = embedder.serve_as_inway(app, &manager);

    call(&world, port, &world.token(json!({})))
        .send()
        .await
        .ok();

    assert_eq!(world.service.seen().len(), 2);
    assert_eq!(
        embedder.transaction_ids().await,
        world.service.transaction_ids()
    );
}

#[tokio::test]
async fn an_inway_with_the_outways_logging_layer_forwards_nothing() {
    let world = World::new().await;
    let embedder = Embedder::new(&world.provider).await;
    let manager = manager_with_keys(&world).await;
    let app = to_parking(&world)
        .layer(OutwayLayer::new(embedder.log.clone()))
        .layer(VerifyTokenLayer::new(&embedder.member, &manager.https()).unwrap());
    let port = embedder.serve(app, Domain::Inway);

    let reply = call(&world, port, &world.token(json!({}))).send().await;

    reply.refused(500, "INWAY", "TRANSACTION_LOG_WRITE_ERROR");
    assert!(world.service.seen().is_empty());
}

#[tokio::test]
async fn a_route_outside_the_layers_sees_no_forged_peer_id() {
    let world = World::new().await;
    let embedder = Embedder::new(&world.provider).await;
    let port = embedder.serve(Router::new().route("/", get(echo_headers)), Domain::Inway);

    let forged = call(&world, port, "none").header("fsc-request-peer-id", &world.stranger.id);

    assert_eq!(
        forged.send().await.ok().json()["fsc-request-peer-id"],
        Value::Null
    );
}

#[tokio::test]
async fn a_client_that_names_another_grant_is_refused() {
    let world = World::new().await;
    let outway = OwnOutway::start(&world).await;

    for (hash, status) in [(parking(), 200), (grant_hash("permits"), 400)] {
        let request = Request::get("/").header(header::GRANT_HASH, hash);
        let request = request.body(Body::empty()).unwrap();
        assert_eq!(outway.status_of(request).await, status);
    }
    assert_eq!(outway.inway.seen().len(), 1);
}

#[tokio::test]
async fn an_embedders_manager_serves_each_peer_its_records_and_a_checkpoint_over_them() {
    let world = World::new().await;
    let inway = OwnInway::start(&world).await;
    let Embedder { member, log, .. } = &inway.embedder;
    let sealing = Sealing::start(member, log, Duration::from_millis(50));
    let routes = logs_router(log.clone()).merge(sealing.router());
    let manager = inway.embedder.serve(routes, Domain::Manager);
    let ask = async |reader: &Identity, path| Call::get(manager, path).by(reader).send().await;
    let sealed_for = async |reader: &Identity| {
        let answer = ask(reader, "/v1/logs/checkpoint").await.ok().json();
        jws_payload(answer["checkpoint"].as_str().unwrap())["size"].clone()
    };

    let reply = call(&world, inway.port, &world.token(json!({})))
        .send()
        .await;
    eventually("it is sealed", async || {
        sealed_for(&world.consumer).await == 1
    })
    .await;

    let own = ask(&world.consumer, "/v1/logs").await.json();
    assert_eq!(own["records"][0]["transaction_id"], reply.transaction_id());
    let others = ask(&world.stranger, "/v1/logs").await.json();
    assert_eq!(others["records"], json!([]));
    assert_eq!(sealed_for(&world.stranger).await, 0);
}

#[tokio::test]
async fn a_member_identifies_the_clients_of_an_embedders_own_tls() {
    let world = World::new().await;
    let crl = world.folder.path().join("revoked.crl");
    std::fs::write(&crl, world.ca.crl(&[&world.stranger], 3600)).unwrap();
    let member = builder(&world.provider).crl(crl).load().await.unwrap();
    let identify = |client: &Identity| {
        let chain: Vec<_> = client.chain().iter().map(|it| it.der()).collect();
        member.identify(&chain)
    };

    let caller = identify(&world.consumer).unwrap();
    assert_eq!(caller.peer_id().unwrap().as_str(), world.consumer.id);

    let outsider = world.outsider("outsider", &world.consumer.id);
    for (client, words) in [(&outsider, "trust anchor"), (&world.stranger, "revoked")] {
        let refusal = identify(client).unwrap_err();
        assert!(refusal.to_string().contains(words), "{refusal}");
    }
}

#[tokio::test]
async fn a_mistake_in_the_set_up_is_named() {
    let world = World::new().await;
    let provider = &world.provider;
    let bare = GroupMember::builder("test".parse().unwrap(), &provider.pem_path);
    let other_root = world
        .outsider("outsider", &provider.id)
        .root()
        .pem_path
        .clone();
    let with_key = bare.key(&provider.key_path);

    for (builder, words) in [
        (with_key.clone(), "there is no trust anchor"),
        (
            with_key.trust_anchor(other_root),
            "does not reach a trust anchor",
        ),
        (
            builder(provider).key(&world.consumer.key_path),
            "does not match",
        ),
        (builder(provider).crl("missing.crl"), "missing.crl"),
    ] {
        let error = builder.load().await.unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }

    let member = builder(provider).load().await.unwrap();
    let error = VerifyTokenLayer::new(&member, "http://localhost:8443").unwrap_err();
    assert!(error.to_string().contains("https only"), "{error}");
}

#[tokio::test]
async fn a_listener_that_is_dropped_frees_its_port() {
    let world = World::new().await;
    let member = builder(&world.provider).load().await.unwrap();
    let address = ([127, 0, 0, 1], free_port()).into();
    let listener = PeerListener::bind(&member, address).unwrap();
    let never = std::future::pending::<()>();
    let serving = tokio::spawn(listener.serve(Router::new(), Domain::Inway, never));
    let reply = Call::get(address.port(), "/")
        .by(&world.consumer)
        .send()
        .await;
    assert_eq!(reply.status, 404);
    assert!(PeerListener::bind(&member, address).is_err());

    serving.abort();

    let is_free = async || PeerListener::bind(&member, address).is_ok();
    eventually("the port is free", is_free).await;
}

impl Embedder {
    async fn new(identity: &Arc<Identity>) -> Self {
        let database = Database::new(Kind::Sqlite);
        let mut options = kerfstok::LogOptions::default();
        options.write_timeout = crate::support::PATIENCE;

        Self {
            member: builder(identity).load().await.unwrap(),
            log: TransactionLog::open_with(&database.url, &options)
                .await
                .unwrap(),
            _database: database,
        }
    }

    /// Gives the port.
    fn serve(&self, app: Router, domain: Domain) -> u16 {
        let listener = PeerListener::bind(&self.member, ([127, 0, 0, 1], 0).into()).unwrap();
        let port = listener.local_addr().port();
        tokio::spawn(listener.serve(app, domain, std::future::pending::<()>()));
        port
    }

    fn serve_as_inway(&self, service: Router, manager: &Server) -> u16 {
        let app = service
            .layer(InwayLayer::new(self.log.clone()))
            .layer(VerifyTokenLayer::new(&self.member, &manager.https()).unwrap());
        self.serve(app, Domain::Inway)
    }

    fn grant(&self, world: &World, manager: &Server) -> Grant {
        let hash = parking().parse().unwrap();
        let provider = world.provider.id.parse().unwrap();
        Grant::new(&self.member, hash, provider, &manager.https()).unwrap()
    }

    /// Oldest first.
    async fn transaction_ids(&self) -> Vec<String> {
        let newest_first = self.log.page(&Query::default()).await.unwrap().records;
        let oldest_first = newest_first.iter().rev();
        oldest_first
            .map(|record| record.transaction_id.to_string())
            .collect()
    }
}

impl OwnInway {
    async fn start(world: &World) -> Self {
        let embedder = Embedder::new(&world.provider).await;
        let manager = manager_with_keys(world).await;
        let port = embedder.serve_as_inway(Router::new().route("/", get(echo_headers)), &manager);
        Self {
            embedder,
            manager,
            port,
        }
    }
}

impl OwnOutway {
    async fn start(world: &World) -> Self {
        let inway = Server::of(&world.provider).await;
        let manager = world.token_issuer(inway.port, json!({})).await;
        let embedder = Embedder::new(&world.consumer).await;

        let app = Router::new()
            .fallback_service(ForwardToInway::new())
            .layer(OutwayLayer::new(embedder.log.clone()))
            .layer(AttachTokenLayer::new())
            .layer(Extension(embedder.grant(world, &manager)));
        Self {
            embedder,
            inway,
            manager,
            app,
        }
    }

    async fn status_of(&self, request: Request<Body>) -> http::StatusCode {
        self.app.clone().oneshot(request).await.unwrap().status()
    }
}

fn to_parking(world: &World) -> Router {
    let services = ForwardToService::new().offer("parking".parse().unwrap(), &world.service.http());
    Router::new().fallback_service(services.unwrap())
}

fn builder(identity: &Identity) -> GroupMemberBuilder {
    GroupMember::builder("test".parse().unwrap(), &identity.pem_path)
        .key(&identity.key_path)
        .trust_anchor(&identity.root().pem_path)
}

async fn manager_with_keys(world: &World) -> Server {
    let manager = Server::of(&world.signer).await;
    manager.always(Json(world.signer.jwks()));
    manager
}

/// A call to an Inway, as the consumer's Outway makes it.
fn call(world: &World, port: u16, token: &str) -> Call {
    Call::get(port, "/")
        .by(&world.consumer)
        .header("fsc-authorization", &format!("Bearer {token}"))
        .header("fsc-transaction-id", &new_id())
}

fn empty_request() -> Request<Body> {
    Request::new(Body::empty())
}

async fn echo_headers(headers: HeaderMap) -> Json<Value> {
    let mut echoed = json!({});
    for name in headers.keys() {
        let values = headers.get_all(name).iter();
        echoed[name.as_str()] = values.map(|value| value.to_str().unwrap()).collect();
    }
    Json(echoed)
}
