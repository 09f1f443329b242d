//! Where requests come in, from clients and from other peers.

use std::net::IpAddr;
use std::sync::Arc;

use http::{Method, Request, Uri, header};
use hyper::body::{Body as _, Incoming};

use super::Node;
use super::headers::{self, FORWARDED_FOR, PAGE, ROUTE};
use super::problem::Problem;
use super::read_path::Reply;
use super::request::{Ask, Asker};
use super::url::{Site, Url};

const ONE_SITE: Problem = Problem::Denied("this is a reverse proxy for one site; ask for a path");

impl Node {
    pub(super) fn serve_client(
        self: &Arc<Self>,
        from: IpAddr,
        request: Request<Incoming>,
    ) -> Reply {
        let asker = Asker::Client(from);
        let refuse = |problem| Reply::Now(self.reply_with_problem(asker, &problem));
        if headers::items(request.headers(), header::VIA).any(|hop| self.signature.via == *hop) {
            return refuse(Problem::Loop);
        }
        if request.method() == Method::CONNECT {
            return if self.site.is_some() {
                refuse(ONE_SITE)
            } else {
                self.tunnel(asker, request)
            };
        }
        let (parts, upload) = request.into_parts();
        let ask = match self.page(&parts.uri) {
            Ok(url) => Ask::new(url, parts.method, parts.headers, asker),
            Err(problem) => return refuse(problem),
        };
        if ask.is_read() && upload.is_end_stream() && !ask.demands.for_origin {
            self.read(ask, None)
        } else {
            self.in_task(ask, |node, ask, client| node.pass(ask, upload, client))
        }
    }

    /// A peer may only read, and only what this one would serve to a client.
    pub(super) fn serve_peer(self: &Arc<Self>, request: Request<Incoming>) -> Reply {
        let (parts, _) = request.into_parts();
        let url = parts.headers.get(PAGE).and_then(|page| Url::parse(page.as_bytes()));
        let url = url.filter(|url| match &self.site {
            Some(site) => site.holds(url),
            None => url.text.starts_with("http:"),
        });
        let route = parts.headers.get(ROUTE).and_then(|route| self.members.roster().follow(route));
        let ask = url.map(|url| Ask::new(url, parts.method, parts.headers, Asker::Peer));
        match ask.filter(Ask::is_read).zip(route) {
            Some((ask, route)) => self.read(ask, Some(route)),
            None => {
                let problem = Problem::Denied("this peer does not serve that to other peers");
                Reply::Now(self.reply_with_problem(Asker::Peer, &problem))
            }
        }
    }

    /// Leaves the fields that the next hop should see. A hit is spared this.
    pub(super) fn prepare_to_forward(&self, ask: &mut Ask) {
        let fields = &mut ask.headers;
        // The host comes from the URL, which is what a copy is stored under.
        fields.remove(header::HOST);
        fields.remove(header::EXPECT);
        fields.append(header::VIA, self.signature.via.clone());
        if let (Some(_), Asker::Client(address)) = (&self.site, ask.asker) {
            // An origin that trusts its proxy would build everyone's page from what one client claims.
            headers::remove_if(fields, |name| {
                name.as_str().starts_with("x-forwarded-")
                    || matches!(name.as_str(), "forwarded" | "x-real-ip")
            });
            fields.insert(FORWARDED_FOR, headers::value(address.to_string()));
        }
    }

    fn page(&self, uri: &Uri) -> Result<Url, Problem> {
        let url = match (&self.site, uri.scheme_str()) {
            (Some(site), None) => site.page(uri),
            (Some(_), Some(_)) => return Err(ONE_SITE),
            (None, Some("http")) => Site::of(uri).and_then(|site| site.page(uri)),
            (None, Some(_)) => {
                return Err(Problem::BadRequest("only http: is fetched; HTTPS goes by CONNECT"));
            }
            (None, None) => {
                return Err(Problem::BadRequest(
                    "this is a forward proxy: use it as in `curl -x`, or start it with --origin",
                ));
            }
        };
        url.ok_or(Problem::BadRequest("the URL has no path, a bad port or a user name"))
    }
}
