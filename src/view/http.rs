//! As much HTTP as a read-only page needs: one bounded request to a connection.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::time::{Duration, Instant};

/// Bytes in a request, with room for the cookies that other programs on localhost have set.
const REQUEST_LIMIT: usize = 16 << 10;
const HEADER_LIMIT: usize = 64;
/// For a whole request to arrive, and for a browser to take one write.
const PATIENCE: Duration = Duration::from_secs(5);
/// For a browser to read the answer and close its side.
const FAREWELL: Duration = Duration::from_secs(1);

const COMMON_HEADERS: &str = "Connection: close\r\n\
    Cache-Control: no-store\r\n\
    X-Content-Type-Options: nosniff\r\n\
    Cross-Origin-Resource-Policy: same-origin\r\n\
    Content-Security-Policy: default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'\r\n\
    Allow: GET, HEAD\r\n";

/// A status, and what to tell the user.
#[derive(Clone, Copy)]
pub struct Refusal(&'static str, &'static str);

impl Refusal {
    const MALFORMED: Self = Self("400 Bad Request", "This is not plain HTTP.");
    const READ_ONLY: Self = Self("405 Method Not Allowed", "The page is read-only.");
    const TOO_LARGE: Self = Self("431 Request Header Fields Too Large", "The limit is 16 KiB.");
    pub const NOT_FOUND: Self = Self("404 Not Found", "The page is at /.");
    pub const BUSY: Self = Self("503 Service Unavailable", "Too many pages are open; close one.");
    pub const FOREIGN_HOST: Self =
        Self("403 Forbidden", "Open the page as localhost or 127.0.0.1, or set view.listen.");
}

pub struct Request {
    /// Without the query.
    pub path: String,
    pub host: Option<String>,
    wants_body: bool,
}

impl Request {
    pub fn read(connection: &mut TcpStream) -> io::Result<Result<Self, Refusal>> {
        connection.set_write_timeout(Some(PATIENCE))?;
        let deadline = Instant::now() + PATIENCE;
        let (mut bytes, mut filled) = (vec![0; REQUEST_LIMIT], 0);
        while filled < REQUEST_LIMIT {
            filled += read_before(connection, deadline, &mut bytes[filled..])?;
            if let Some(request) = Self::parse(&bytes[..filled]) {
                return Ok(request);
            }
        }
        Ok(Err(Refusal::TOO_LARGE))
    }

    /// `None` while there is more to come.
    fn parse(bytes: &[u8]) -> Option<Result<Self, Refusal>> {
        let mut headers = [httparse::EMPTY_HEADER; HEADER_LIMIT];
        let mut request = httparse::Request::new(&mut headers);
        match request.parse(bytes) {
            Ok(httparse::Status::Partial) => return None,
            Ok(_) if matches!(request.method, Some("GET" | "HEAD")) => {}
            Ok(_) => return Some(Err(Refusal::READ_ONLY)),
            Err(httparse::Error::TooManyHeaders) => return Some(Err(Refusal::TOO_LARGE)),
            Err(_) => return Some(Err(Refusal::MALFORMED)),
        }
        let host = request.headers.iter().find(|header| header.name.eq_ignore_ascii_case("host"));
        Some(Ok(Self {
            path: request.path?.split('?').next()?.into(),
            host: host.map(|header| String::from_utf8_lossy(header.value).into()),
            wants_body: request.method == Some("GET"),
        }))
    }

    pub fn answer(&self, connection: &mut TcpStream, name: &str, body: &str) -> io::Result<()> {
        let kind = match name.rsplit('.').next() {
            Some("html") => "text/html",
            Some("css") => "text/css",
            Some("svg") => "image/svg+xml",
            _ => "text/javascript",
        };
        let head = head("200 OK", kind, Some(body.len()));
        connection.write_all((head + if self.wants_body { body } else { "" }).as_bytes())
    }

    /// Begins a stream of server-sent events, and tells whether any are wanted.
    pub fn start_events(&self, connection: &mut TcpStream) -> io::Result<bool> {
        connection.set_nodelay(true)?;
        connection.write_all(head("200 OK", "text/event-stream", None).as_bytes())?;
        Ok(self.wants_body)
    }
}

pub fn refuse(connection: &mut TcpStream, Refusal(status, text): Refusal) -> io::Result<()> {
    connection.write_all((head(status, "text/plain", Some(text.len())) + text).as_bytes())
}

/// Closing with input unread would reset the connection, and the answer could be lost.
pub fn close(mut connection: TcpStream) {
    let deadline = Instant::now() + FAREWELL;
    if connection.shutdown(Shutdown::Write).is_ok() {
        while read_before(&mut connection, deadline, &mut [0; 4096]).is_ok() {}
    }
}

fn head(status: &str, kind: &str, length: Option<usize>) -> String {
    let length = length.map(|bytes| format!("Content-Length: {bytes}\r\n")).unwrap_or_default();
    format!(
        "HTTP/1.1 {status}\r\nContent-Type: {kind}; charset=utf-8\r\n{length}{COMMON_HEADERS}\r\n"
    )
}

/// Reads at least one byte.
fn read_before(
    connection: &mut TcpStream,
    deadline: Instant,
    bytes: &mut [u8],
) -> io::Result<usize> {
    // A timeout of zero is refused, which ends the request just as well.
    connection.set_read_timeout(Some(deadline.saturating_duration_since(Instant::now())))?;
    match connection.read(bytes)? {
        0 => Err(io::ErrorKind::UnexpectedEof.into()),
        count => Ok(count),
    }
}
