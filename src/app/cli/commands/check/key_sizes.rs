//! Is an RSA key of ours, or of a CA that we rely on, too short?

use super::report::Report;
use crate::app::node::PeerFiles;
use crate::pki::Certificate;

const MIN_RSA_BITS: u64 = 3072;

pub(super) fn check(files: &PeerFiles<'_>, report: &mut Report) {
    for in_use in &files.watched.credentials {
        let setting = &in_use.setting;

        for (depth, certificate) in in_use.credential.get().chain().iter().enumerate() {
            let what = match depth {
                0 => format!("the certificate of [{setting}]"),
                _ => format!("the CA \"{}\" of [{setting}]", certificate.subject),
            };
            check_one(&what, certificate, report);
        }
    }

    for anchor in files.client.local().trust.anchors().iter() {
        let what = format!("the trust anchor \"{}\"", anchor.subject);
        check_one(&what, anchor, report);
    }
}

fn check_one(what: &str, certificate: &Certificate, report: &mut Report) {
    if let Some(bits) = certificate.rsa_bits()
        && bits < MIN_RSA_BITS
    {
        let detail = format!(
            "{what} has an RSA key of {bits} bits; its successor should have at least {MIN_RSA_BITS}, or an EC key"
        );
        report.warn("key size", detail);
    }
}
