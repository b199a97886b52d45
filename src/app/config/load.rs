//! From a file and the environment to a valid `Config`.

use std::path::Path;

use serde::Deserialize;
use toml::de::{DeTable, Deserializer};

use super::environment::{self, Overrides};
use super::error::ConfigError;
use super::explain::Explainer;
use super::near_misses;
use super::root::Config;
use super::source::{Source, with_plain_line_ends};
use crate::support::text;

impl Config {
    /// Reads the file, and the `KERFSTOK_<SECTION>__<KEY>` variables of this process.
    pub(crate) fn load(path: &Path) -> Result<Self, ConfigError> {
        Self::load_with(path, environment::of_this_process()?)
    }

    /// Reads the file, with the names and values in `variables` as its environment.
    pub(crate) fn load_with(
        path: &Path,
        variables: Vec<(String, String)>,
    ) -> Result<Self, ConfigError> {
        // First, for a near miss of `KERFSTOK_CONFIG` explains why there is no file.
        let unused_variables = near_misses::check(&variables)?;

        let bytes = std::fs::read(path).map_err(|error| unreadable(path, &error))?;
        let mut config = Self::parse(&text::decode_leniently(&bytes), path, variables)?;
        config.unused_variables = unused_variables;
        Ok(config)
    }

    /// Takes `text` as the content of the file at `path`, which need not exist.
    pub(crate) fn parse(
        text: &str,
        path: &Path,
        mut variables: Vec<(String, String)>,
    ) -> Result<Self, ConfigError> {
        variables.retain(|(name, _)| environment::is_setting(name));
        let text = with_plain_line_ends(text);
        let overrides = Overrides::new(variables.clone(), text.len());
        let explainer = Explainer {
            path,
            text: &text,
            overrides: &overrides,
        };

        let mut table = DeTable::parse(&text).map_err(|error| explainer.syntax_error(&error))?;
        overrides.apply(table.get_mut())?;

        let mut config = Self::deserialize(Deserializer::from(table))
            .map_err(|error| explainer.setting_error(&error))?;
        config.folder = path.parent().unwrap_or(Path::new("")).to_owned();
        config.source = Source {
            path: path.to_owned(),
            text: text.clone(),
            variables,
        };

        config.validate().map_err(|problem| ConfigError {
            place: path.display().to_string(),
            problem,
        })?;
        Ok(config)
    }
}

fn unreadable(path: &Path, error: &std::io::Error) -> ConfigError {
    let problem = if path.exists() {
        error.to_string()
    } else {
        format!("{error}; name it with --config, or write one with `kerfstok init`")
    };
    ConfigError {
        place: path.display().to_string(),
        problem,
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    const MINIMAL: &str = "\
[group]
id = 'g'
trust_anchors = ['root.pem']
[peer]
certificate = 'peer.pem'
";

    /// Parses `MINIMAL` followed by `more`, which thus starts at line 6.
    fn parse(more: &str, variables: &[(&str, &str)]) -> Result<Config, String> {
        let text = format!("{MINIMAL}{more}");
        let variables = variables
            .iter()
            .map(|&(name, value)| (name.to_owned(), value.to_owned()))
            .collect();
        Config::parse(&text, Path::new("etc/k.toml"), variables).map_err(|error| error.to_string())
    }

    #[test]
    fn an_unknown_key_gets_its_line_and_the_nearest_known_key() {
        let error = parse("[database]\nwrite_timeot = '2s'\n", &[]).unwrap_err();
        assert_eq!(
            error,
            "etc/k.toml, line 7: unknown key `write_timeot`; the nearest known key is `write_timeout`"
        );
    }

    #[test]
    fn an_unknown_key_in_the_environment_gets_its_variable() {
        let error = parse("", &[("KERFSTOK_DATABSE__URL", "x")]).unwrap_err();
        assert_eq!(
            error,
            "KERFSTOK_DATABSE__URL: unknown key `databse`; the nearest known key is `database`"
        );
    }

    #[test]
    fn the_environment_sets_any_scalar() {
        let inway = "
            [inway]
            listen = '0.0.0.0:443'
            address = 'https://a'
            [inway.services.Brp-v2]
            url = 'http://a'
        ";
        let variables = [
            ("KERFSTOK_GROUP__ID", "007"),
            ("KERFSTOK_DATABASE__WRITE_TIMEOUT", "750ms"),
            ("KERFSTOK_LIMITS__MAX_CONNECTIONS", "12"),
            ("KERFSTOK_INWAY__SERVICES__BRP_V2__WEBSOCKET", "true"),
            ("KERFSTOK_BIN", "not a setting"),
        ];

        let config = parse(inway, &variables).unwrap();

        assert_eq!(config.group.id.as_str(), "007");
        assert_eq!(config.limits.max_connections, 12);
        assert_eq!(config.database.write_timeout, Duration::from_millis(750));
        assert!(config.inway.unwrap().services["Brp-v2"].websocket);
    }

    #[test]
    fn listeners_may_share_a_port_only_on_separate_addresses() {
        for (outway, monitoring, overlap) in [
            (":80", "127.0.0.1:80", true),
            ("127.0.0.1:80", "[::]:80", true),
            ("[::1]:80", "[::]:80", true),
            ("[::ffff:127.0.0.1]:80", "127.0.0.1:80", true),
            (":80", "[::1]:80", false),
            ("127.0.0.1:80", "127.0.0.2:80", false),
            (":80", ":81", false),
        ] {
            let text =
                format!("[outway]\nlisten = '{outway}'\n[monitoring]\nlisten = '{monitoring}'");
            assert_eq!(parse(&text, &[]).is_err(), overlap, "{text}");
        }
    }

    #[test]
    fn a_password_file_needs_a_certificate() {
        for section in [
            "[outway]\nlisten = '127.0.0.1:1'",
            "[admin]\nlisten = '127.0.0.1:1'\ntokens = []",
            "[pdp]\nurl = 'https://a'",
            "[inway]\nlisten = ':1'\naddress = 'https://a'\n[inway.services.a]\nurl = 'https://a'",
        ] {
            let error = parse(&format!("{section}\npassword_file = 'p'"), &[]).unwrap_err();
            assert!(error.contains("password_file"), "{error}");
        }
    }

    #[test]
    fn a_path_is_relative_to_the_file() {
        let config = parse("", &[]).unwrap();
        let certificate = config.path(&config.peer.certificate);
        assert_eq!(certificate, Path::new("etc/peer.pem"));
    }

    #[test]
    fn a_space_from_a_word_processor_is_named() {
        let error = parse("[log]\nlevel =\u{a0}'info'\n", &[]).unwrap_err();
        assert!(error.contains("line 7: U+00A0"), "{error}");
    }

    #[test]
    fn a_value_without_its_quotes_is_named_as_that() {
        for (value, advice) in [
            ("00000009000000000002", "quotes: \"00000009000000000002\""),
            ("12345678901234567890", "quotes: \"12345678901234567890\""),
            ("nl.example", "needs quotes"),
        ] {
            let alias = format!("p = {{ peer_id = {value}, service = 'a' }}");
            let text = format!("[outway]\nlisten = '127.0.0.1:1'\n[outway.aliases]\n{alias}\n");

            let error = parse(&text, &[]).unwrap_err();
            assert!(
                error.contains("line 9") && error.contains(advice),
                "{error}"
            );
        }
    }

    #[test]
    fn a_bad_value_is_named() {
        let error = parse("[database]\nwrite_timeout = 2\n", &[]).unwrap_err();
        let expected = "line 7: \"2\" is not a length of time";
        assert!(error.contains(expected), "{error}");
    }

    #[test]
    fn a_line_with_a_password_is_not_quoted() {
        let error = parse("[database]\nurl = \"postgres://u:s3cret@db\n", &[]).unwrap_err();
        assert!(error.contains("line 7"), "{error}");
        assert!(!error.contains("s3cret"), "{error}");
    }
}
