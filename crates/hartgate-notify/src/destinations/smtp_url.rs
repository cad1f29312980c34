//! The address of a mail server.

use std::{fmt, str::FromStr};

use http::Uri;

const SMTP_PORT: u16 = 25;
const SMTPS_PORT: u16 = 465;

/// A URL such as `smtp://host:587` or `smtps://host`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SmtpUrl {
    /// The connection starts with TLS.
    pub(super) implicit_tls: bool,
    /// A name or an address, which for IPv6 is in brackets.
    host: String,
    pub(super) port: u16,
}

impl SmtpUrl {
    /// Its name or address, without brackets.
    pub(super) fn host(&self) -> &str {
        self.host.trim_matches(['[', ']'])
    }
}

impl FromStr for SmtpUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // The text is never quoted, since it may hold a password.
        const MALFORMED: &str = "this is not a URL such as \"smtp://mail.example.com:587\"";
        if text.contains('@') {
            return Err("put the account into username and password, not before an @");
        }
        let uri: Uri = text.trim().to_lowercase().parse().map_err(|_| MALFORMED)?;
        let implicit_tls = match uri.scheme_str() {
            Some("smtp") => false,
            Some("smtps") => true,
            _ => return Err(MALFORMED),
        };
        let host = uri.host().filter(|host| !host.is_empty()).ok_or(MALFORMED)?;
        let after_host = uri.authority().and_then(|authority| authority.as_str().strip_prefix(host));
        let port = match after_host.ok_or(MALFORMED)? {
            "" if implicit_tls => SMTPS_PORT,
            "" => SMTP_PORT,
            rest => rest.strip_prefix(':').and_then(|port| port.parse().ok()).ok_or(MALFORMED)?,
        };
        if port == 0 || !["", "/"].contains(&uri.path()) || uri.query().is_some() {
            return Err(MALFORMED);
        }
        Ok(Self { implicit_tls, host: host.into(), port })
    }
}

impl fmt::Display for SmtpUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.implicit_tls { "smtps" } else { "smtp" };
        write!(f, "{scheme}://{}:{}", self.host, self.port)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_port_follows_from_the_scheme_and_anything_else_is_refused() {
        let read = |text: &str| text.parse::<SmtpUrl>().map(|url| url.to_string()).ok();
        assert_eq!(read(" SMTP://Mail.Example.com/ ").unwrap(), "smtp://mail.example.com:25");
        assert_eq!(read("smtps://mail.example.com").unwrap(), "smtps://mail.example.com:465");
        assert_eq!(read("smtp://[fd00::7]:587").unwrap(), "smtp://[fd00::7]:587");
        for wrong in ["mail", "smtp://", "smtp://:25", "smtp://a:0", "smtp://a:70000", "smtp://a/b", "smtp://me:pw@a"] {
            assert_eq!(read(wrong), None, "{wrong}");
        }
    }
}
