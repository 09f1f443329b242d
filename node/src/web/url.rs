//! One spelling for each page, so that all peers agree on its home.

use std::fmt;
use std::str::FromStr;

use http::Uri;
use xxhash_rust::xxh3::xxh3_64;

/// A scheme, a host in lower case, and a port unless it is the scheme's own.
#[derive(Clone, Debug, PartialEq)]
pub struct Site(String);

#[derive(Clone, Debug)]
pub(super) struct Url {
    /// Two pages can share it, so a copy is also checked by its `text`.
    pub(super) id: u64,
    pub(super) text: String,
    site_length: usize,
}

impl Site {
    pub(super) fn of(uri: &Uri) -> Option<Self> {
        let (scheme, usual_port) = match uri.scheme_str()? {
            "http" => ("http", 80),
            "https" => ("https", 443),
            _ => return None,
        };
        let authority = uri.authority()?;
        let host = authority.host();
        let port = match authority.as_str().strip_prefix(host)? {
            "" | ":" => usual_port,
            port => port.strip_prefix(':')?.parse::<u16>().ok()?,
        };
        let mut site = [scheme, "://", host].concat();
        site.make_ascii_lowercase();
        if port != usual_port {
            site = format!("{site}:{port}");
        }
        (!host.is_empty()).then_some(Self(site))
    }

    pub(super) fn is_https(&self) -> bool {
        self.0.starts_with("https:")
    }

    /// The page on this site with the path and query of `uri`.
    pub(super) fn page(&self, uri: &Uri) -> Option<Url> {
        let path = uri.path();
        let text = match uri.query() {
            Some(query) => [&self.0, path, "?", query].concat(),
            None => [&self.0, path].concat(),
        };
        let id = xxh3_64(text.as_bytes());
        path.starts_with('/').then_some(Url { id, text, site_length: self.0.len() })
    }

    pub(super) fn holds(&self, url: &Url) -> bool {
        url.site() == self.0
    }
}

impl FromStr for Site {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let uri = text.parse::<Uri>().ok().filter(|uri| uri.path() == "/" && uri.query().is_none());
        uri.as_ref().and_then(Self::of).ok_or(
            "a site is http:// or https://, a host and perhaps a port, with no path or user name",
        )
    }
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Url {
    pub(super) fn parse(text: &[u8]) -> Option<Self> {
        let uri = Uri::try_from(text).ok()?;
        Site::of(&uri)?.page(&uri)
    }

    pub(super) fn site(&self) -> &str {
        &self.text[..self.site_length]
    }

    pub(super) fn path_and_query(&self) -> &str {
        &self.text[self.site_length..]
    }

    /// The page that a `Location` names, if it is on the same site.
    pub(super) fn neighbour(&self, reference: &str) -> Option<Self> {
        let path = self.path_and_query().split('?').next()?;
        let has_scheme = reference.split(['/', '?']).next()?.contains(':');
        let text = match reference.as_bytes() {
            _ if has_scheme => reference.to_owned(),
            [b'/', b'/', ..] => format!("{}:{reference}", self.text.split(':').next()?),
            [b'/', ..] => [self.site(), reference].concat(),
            [b'?', ..] => [self.site(), path, reference].concat(),
            _ => [self.site(), &path[..=path.rfind('/')?], reference].concat(),
        };
        Self::parse(text.as_bytes()).filter(|url| url.site() == self.site())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_has_one_spelling() {
        for (written, expected) in [
            ("HTTP://Example.TEST:80/A?B", Some("http://example.test/A?B")),
            ("https://example.test:443", Some("https://example.test/")),
            ("http://[::1]:81?q", Some("http://[::1]:81/?q")),
            ("http://example.test:99999/", None),
            ("http://user@example.test/", None),
            ("http://example.test:1@example.test/", None),
            ("ftp://example.test/", None),
            ("/path", None),
        ] {
            let url = Url::parse(written.as_bytes()).map(|url| url.text);
            assert_eq!(url.as_deref(), expected, "{written}");
        }
    }

    #[test]
    fn references_resolve_as_in_rfc_3986_and_stay_on_the_site() {
        let base = Url::parse(b"http://a/b/c/d;p?q").unwrap();
        for (reference, expected) in [
            ("g", Some("http://a/b/c/g")),
            ("/g", Some("http://a/g")),
            ("?y", Some("http://a/b/c/d;p?y")),
            ("g?y#s", Some("http://a/b/c/g?y")),
            ("//a/g", Some("http://a/g")),
            ("//g", None),
            ("http://a:81/g", None),
        ] {
            assert_eq!(base.neighbour(reference).map(|url| url.text).as_deref(), expected);
        }
    }
}
