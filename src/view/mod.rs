//! The live page: static files, and one stream of events from the node.

mod feed;
mod http;

use crate::bus::Subscriber;
use crate::setting::Invalid;
use anyhow::{Result, anyhow};
use http::{Refusal, Request};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Duration;

/// Open pages. Each has a thread and subscriptions of its own.
const PAGE_LIMIT: usize = 16;
/// Connections of any kind; a browser opens about six while it loads the page.
const CONNECTION_LIMIT: usize = 64;
/// The pause after a failed `accept`, which is mostly for want of file descriptors.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

macro_rules! files {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("page/", $name)))),*] };
}

#[rustfmt::skip]
const FILES: &[(&str, &str)] = files![
    "index.html", "style.css", "icon.svg",
    "app.js", "board.js", "canvas.js", "charts.js", "compass.js", "history.js", "panels.js", "track.js"
];

/// The `[view]` section.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The address and port at which the page is served.
    pub listen: String,
}

impl Default for Settings {
    fn default() -> Self {
        Self { listen: "127.0.0.1:7451".into() }
    }
}

impl Settings {
    pub fn check(&self) -> Result<(), Invalid> {
        self.address().map(drop)
    }

    pub fn address(&self) -> Result<SocketAddr, Invalid> {
        parse_address(&self.listen).map_err(|reason| Invalid::new("view.listen", reason))
    }
}

pub fn parse_address(text: &str) -> Result<SocketAddr, String> {
    text.replacen("localhost:", "127.0.0.1:", 1).parse().map_err(|_| {
        format!("{text:?} is not an address and port, such as 127.0.0.1:7451 or 0.0.0.0:7451")
    })
}

/// Serves the page on threads of its own for as long as the process lives, and gives its URL.
/// The node is not asked for anything until a page is open.
pub fn serve(address: SocketAddr, node: Subscriber) -> Result<String> {
    let listener = TcpListener::bind(address).map_err(|error| {
        let cause = match error.kind() {
            ErrorKind::AddrInUse => "the port is in use".into(),
            _ => error.to_string(),
        };
        anyhow!("cannot serve the page at {address}: {cause}; choose another with --set view.listen=ADDRESS:PORT")
    })?;
    let mut shown = listener.local_addr()?;
    if shown.ip().is_unspecified() {
        shown.set_ip(std::net::Ipv4Addr::LOCALHOST.into());
    }
    let site =
        Site { node, local_only: address.ip().is_loopback(), pages: Places::new(PAGE_LIMIT) };
    std::thread::Builder::new()
        .name("view".into())
        .spawn(move || accept(&listener, &site.into()))?;
    Ok(format!("http://{shown}/"))
}

fn accept(listener: &TcpListener, site: &Arc<Site>) {
    let connections = Places::new(CONNECTION_LIMIT);
    for connection in listener.incoming() {
        let Ok(mut connection) = connection else {
            std::thread::sleep(ACCEPT_RETRY);
            continue;
        };
        // What goes wrong with one browser is no matter for the others, nor for the log.
        let Some(place) = connections.take() else {
            let _ = http::refuse(&mut connection, Refusal::BUSY);
            continue;
        };
        let site = site.clone();
        let _ = std::thread::Builder::new().name("view-client".into()).spawn(move || {
            let _ = site.answer(&mut connection);
            http::close(connection);
            drop(place);
        });
    }
}

struct Site {
    node: Subscriber,
    local_only: bool,
    pages: Places,
}

impl Site {
    fn answer(&self, connection: &mut TcpStream) -> io::Result<()> {
        let request = match Request::read(connection)? {
            Ok(request) => request,
            Err(refusal) => return http::refuse(connection, refusal),
        };
        if self.local_only && !request.host.as_deref().is_none_or(is_local) {
            return http::refuse(connection, Refusal::FOREIGN_HOST);
        }
        let name =
            if request.path == "/" { "index.html" } else { request.path.trim_start_matches('/') };
        if let Some((name, body)) = FILES.iter().find(|file| file.0 == name) {
            return request.answer(connection, name, body);
        }
        if name != "events" {
            return http::refuse(connection, Refusal::NOT_FOUND);
        }
        let Some(_place) = self.pages.take() else {
            return http::refuse(connection, Refusal::BUSY);
        };
        if request.start_events(connection)? { feed::run(&self.node, connection) } else { Ok(()) }
    }
}

/// Whether a `Host` header names this machine. Another site can point its own name at 127.0.0.1
/// to read the page from the user's browser, but that name then shows here.
fn is_local(host: &str) -> bool {
    let name = match host.strip_prefix('[') {
        Some(bracketed) => bracketed.split(']').next(),
        None => host.split(':').next(),
    };
    name.is_some_and(|name| {
        name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok()
    })
}

/// A limited number of places. One is given back when its token is dropped.
struct Places {
    limit: usize,
    /// Its count of references is the number of places taken, and one.
    token: Arc<()>,
}

impl Places {
    fn new(limit: usize) -> Self {
        Self { limit, token: Arc::default() }
    }

    fn take(&self) -> Option<Arc<()>> {
        Some(Arc::clone(&self.token)).filter(|token| Arc::strong_count(token) <= self.limit + 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_addresses_and_localhost_are_local() {
        for host in ["localhost", "LOCALHOST:7451", "127.0.0.1:80", "[::1]:7451"] {
            assert!(is_local(host), "{host}");
        }
        for host in ["", "example.org:7451", "localhost.example.org", "127.0.0.1.example.org:1"] {
            assert!(!is_local(host), "{host}");
        }
    }

    #[test]
    fn a_place_is_free_again_once_dropped() {
        let places = Places::new(2);
        let (first, second) = (places.take(), places.take());
        assert!(first.is_some() && second.is_some() && places.take().is_none());
        drop(first);
        assert!(places.take().is_some());
    }
}
