//! The text of each Peer's configuration file.

use super::backend::PDP_PATH;
use super::cast::{CALLS, SERVICES};
use super::folder::{ADMIN_TOKEN_FILE, CERTIFICATES};
use super::ports::{GroupPorts, PeerPorts};
use crate::pki::development::{CONSUMER, DIRECTORY, Member, PROVIDER};

pub(super) fn of(
    member: Member,
    database_url: String,
    ports: &PeerPorts,
    group_ports: &GroupPorts,
) -> String {
    let mut text = common_sections(member, database_url);
    text += &manager_section(member, ports.manager, group_ports.directory);

    if member.id == CONSUMER.id {
        text += &outway_section(group_ports.outway);
    }
    if member.id == PROVIDER.id {
        text += &inway_section(group_ports.inway, group_ports.backend);
        text += &pdp_section(group_ports.backend);
    }
    if let Some(port) = ports.admin {
        text += &admin_section(port);
    }
    text
}

/// Where other Peers reach the Manager or Inway on this port.
pub(super) fn public_address(port: u16) -> String {
    format!("https://localhost:{port}")
}

fn common_sections(member: Member, database_url: String) -> String {
    let Member { slug, name, .. } = member;
    let quoted_url = toml::Value::String(database_url);

    format!(
        r#"# {name}, a fictional Peer.
[group]
id = "demo"
trust_anchors = ["../{CERTIFICATES}/root.pem"]
transaction_id = "uuid-v7"

[peer]
certificate = "../{CERTIFICATES}/{slug}.pem"
key = "../{CERTIFICATES}/{slug}.key"

[database]
url = {quoted_url}
"#
    )
}

fn manager_section(member: Member, port: u16, directory_port: u16) -> String {
    let directory_setting = if member.id == DIRECTORY.id {
        "is_directory = true".to_owned()
    } else {
        let id = DIRECTORY.id;
        let address = public_address(directory_port);
        format!(r#"directories = [{{ peer_id = "{id}", address = "{address}" }}]"#)
    };

    let address = public_address(port);
    format!(
        r#"
[manager]
listen = "127.0.0.1:{port}"
address = "{address}"
{directory_setting}
"#
    )
}

fn outway_section(port: u16) -> String {
    let mut text = format!(
        r#"
[outway]
listen = "127.0.0.1:{port}"

[outway.aliases]
"#
    );

    for call in &CALLS {
        let mut target = format!(
            r#"peer_id = "{}", service = "{}""#,
            PROVIDER.id, call.service
        );
        if let Some(principal) = call.principal {
            target += &format!(r#", on_behalf_of = "{}""#, principal.id);
        }
        text += &format!("{} = {{ {target} }}\n", call.alias);
    }
    text
}

fn inway_section(port: u16, backend_port: u16) -> String {
    let address = public_address(port);
    let mut text = format!(
        r#"
[inway]
listen = "127.0.0.1:{port}"
address = "{address}"
"#
    );

    for service in SERVICES {
        text += &format!(
            r#"
[inway.services.{service}]
url = "http://127.0.0.1:{backend_port}/{service}"
forwarded_headers = "replace"
rewrite_locations = true
"#
        );
    }
    text
}

fn pdp_section(backend_port: u16) -> String {
    format!(
        r#"
[pdp]
url = "http://127.0.0.1:{backend_port}{PDP_PATH}"
"#
    )
}

fn admin_section(port: u16) -> String {
    format!(
        r#"
[admin]
listen = "127.0.0.1:{port}"
tokens = [{{ name = "demo", file = "{ADMIN_TOKEN_FILE}", scopes = ["records", "decisions", "contracts"] }}]
"#
    )
}
