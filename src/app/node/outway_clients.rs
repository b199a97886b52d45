//! Reads the tokens of the Outway's named applications.

use std::sync::Arc;

use super::peer_files::PeerFiles;
use crate::listeners::outway::{Clients, Proof};
use crate::pki::FileError;

pub(super) fn load(files: &mut PeerFiles<'_>) -> Result<Arc<Clients>, FileError> {
    let config = files.config;
    let Some(section) = &config.outway else {
        return Ok(Arc::new(Clients::new(false)));
    };

    let mut clients = Clients::new(!section.client_ca.is_empty());
    for (name, client) in &section.clients {
        let proof = match (&client.token_file, &client.certificate_name) {
            (Some(file), _) => {
                let token = files.bearer_token(file)?;
                if let Some(other) = clients.holder_of(&token.get()) {
                    let problem = format!(
                        "the clients `{other}` and `{name}` have the same token; give each its own"
                    );
                    return Err(FileError::new(&config.path(file), problem));
                }
                Proof::Token(token)
            }
            (None, Some(subject)) => Proof::Certificate(subject.clone()),
            (None, None) => unreachable!("the configuration has been validated"),
        };

        let permissions = client
            .allow
            .iter()
            .filter_map(|entry| section.permission(entry));
        clients.add(name.clone(), proof, permissions.collect());
    }
    Ok(Arc::new(clients))
}
