//! Who may ask the server, and for what.
//!
//! Without a token, the server trusts the programs of its own machine, but not the web pages that a
//! browser there shows. Such a page sends its own Origin, or its own Host if its name has been pointed
//! at loopback (DNS rebinding).

use std::net::{IpAddr, SocketAddr, TcpListener, ToSocketAddrs};
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use futures_util::StreamExt;
use subtle::ConstantTimeEq;

use super::{Failure, Shared};
use crate::Error;

/// How long the rest of a refused body is read.
const LINGER: Duration = Duration::from_secs(5);

pub struct Access {
    pub token: Option<String>,
    pub is_read_only: bool,
    pub most_body_bytes: usize,
}

impl Access {
    /// Listens at `address`, which must be loopback unless there is a token.
    pub fn bind(&self, address: &str) -> Result<TcpListener, Error> {
        let found = address.to_socket_addrs().map_err(|error| {
            Error::Usage(format!("--listen {address}: {error}; write it as 127.0.0.1:7878"))
        })?;
        let found: Vec<SocketAddr> = found.collect();
        if self.token.is_none() && !found.iter().all(|it| it.ip().is_loopback()) {
            return Err(Error::Usage(format!(
                "--listen {address} would let other machines in; set TRIPLETIDE_TOKEN or give --token, or listen on 127.0.0.1"
            )));
        }
        TcpListener::bind(&found[..]).map_err(|error| {
            Error::Run(format!(
                "cannot listen on {address}: {error}; give --listen another address or port"
            ))
        })
    }

    pub(super) fn check_writable(&self) -> Result<(), Failure> {
        if self.is_read_only {
            return Err(Failure::new(
                StatusCode::FORBIDDEN,
                "this server is read-only; start it without --read-only to change it",
            ));
        }
        Ok(())
    }

    fn check(&self, headers: &HeaderMap) -> Result<(), Failure> {
        let text =
            |name| headers.get(name).map(|value: &HeaderValue| value.to_str().unwrap_or_default());
        let host = text(header::HOST).unwrap_or_default();
        if self.token.is_none() && !is_loopback(host) {
            return Err(Failure::new(
                StatusCode::FORBIDDEN,
                "the Host of the request is not this machine; ask for localhost, or give the server a token",
            ));
        }
        let is_own = |origin: &str| {
            origin
                .split_once("://")
                .is_some_and(|(_, authority)| authority.eq_ignore_ascii_case(host))
        };
        if !text(header::ORIGIN).is_none_or(is_own) {
            return Err(Failure::new(
                StatusCode::FORBIDDEN,
                "the request comes from a page of another Origin; use the server's own page, or a program",
            ));
        }
        let given = text(header::AUTHORIZATION).and_then(secret).unwrap_or_default();
        if self.token.as_ref().is_some_and(|token| !bool::from(token.as_bytes().ct_eq(&given))) {
            return Err(Failure::new(
                StatusCode::UNAUTHORIZED,
                "send the server's token, as `Authorization: Bearer TOKEN` or as the password",
            ));
        }
        Ok(())
    }

    /// `request` with its whole body in memory.
    async fn read(&self, request: Request) -> Result<Request, Failure> {
        let too_large = || {
            let message = format!(
                "the body is over {} MiB; send it in parts, or raise --max-body",
                self.most_body_bytes >> 20
            );
            Failure::new(StatusCode::PAYLOAD_TOO_LARGE, message)
        };
        let (parts, body) = request.into_parts();
        let mut chunks = body.into_data_stream();
        let declared = parts
            .headers
            .get(header::CONTENT_LENGTH)
            .and_then(|value| value.to_str().ok()?.parse::<usize>().ok());
        let mut bytes = Vec::new();
        let mut is_too_large = declared > Some(self.most_body_bytes);
        while !is_too_large && let Some(chunk) = chunks.next().await {
            bytes.extend_from_slice(
                &chunk.map_err(|_| Failure::bad_request("the body is cut short; send it again"))?,
            );
            is_too_large = bytes.len() > self.most_body_bytes;
        }
        if !is_too_large {
            return Ok(Request::from_parts(parts, Body::from(bytes)));
        } else if !parts.headers.contains_key(header::EXPECT) {
            // Most clients read the answer only when they have sent all, so the rest is read and dropped.
            tokio::spawn(tokio::time::timeout(LINGER, chunks.for_each(async |_| ())));
        }
        Err(too_large())
    }
}

fn is_loopback(host: &str) -> bool {
    let Ok(authority) = host.parse::<Authority>() else { return false };
    let name = authority.host().trim_matches(['[', ']']);
    name.eq_ignore_ascii_case("localhost")
        || name.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
}

/// The bearer token or the password in the header `Authorization`.
fn secret(authorization: &str) -> Option<Vec<u8>> {
    let (scheme, value) = authorization.split_once(' ')?;
    if !scheme.eq_ignore_ascii_case("basic") {
        return scheme.eq_ignore_ascii_case("bearer").then(|| value.trim().into());
    }
    let pair = base64::engine::general_purpose::STANDARD.decode(value.trim()).ok()?;
    Some(pair.splitn(2, |&byte| byte == b':').nth(1)?.into())
}

/// Passes on the requests that are allowed.
pub(super) async fn admit(State(server): Shared, request: Request, next: Next) -> Response {
    let access = &server.settings.access;
    let admitted = async {
        access.check(request.headers())?;
        access.read(request).await
    };
    let mut response = match admitted.await {
        Ok(request) => next.run(request).await,
        Err(failure) => failure.into_response(),
    };
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}
