//! Web servers. The web store of `object_store` needs a `Content-Length` and takes no query, so
//! addresses go straight to the client that it is built on.

use std::io;
use std::time::Duration;

use futures::{StreamExt, TryStreamExt};

use super::{Body, Failure, cause, wait, wait_for};
use crate::storage::{Bytes, Reply};

const USER_AGENT: &str = concat!("tripletide/", env!("CARGO_PKG_VERSION"));

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        if error.is_body() || error.is_decode() {
            return Self(io::ErrorKind::UnexpectedEof.into());
        }
        let cause = cause(&error.without_url());
        Self(io::Error::other(format!("{cause}; check the address and the network")))
    }
}

pub fn download(url: &str) -> io::Result<Bytes> {
    let response = wait(async {
        let client = reqwest::Client::builder().user_agent(USER_AGENT).build()?;
        let formats = "application/n-triples, text/turtle, application/rdf+xml;q=0.9, */*;q=0.5";
        client.get(url).header("Accept", formats).send().await
    })?;
    let remedy = match response.status().as_u16() {
        200 | 203 => return Ok(Body::of(response.bytes_stream().map_err(Failure::from).boxed())),
        202 | 408 | 429 | 502..=504 => "try again later",
        _ => "check the address",
    };
    Err(io::Error::other(format!("the server says {}; {remedy}", response.status())))
}

/// Sends `form`, in the address if it is short.
pub fn submit(url: &str, form: &str, accept: &str, patience: Duration) -> io::Result<Reply> {
    wait_for(patience, async {
        let client = reqwest::Client::builder().user_agent(USER_AGENT).build()?;
        let request = match form.len() < 2000 {
            true => client.get(format!("{url}{}{form}", if url.contains('?') { '&' } else { '?' })),
            false => client
                .post(url)
                .header("Content-Type", "application/x-www-form-urlencoded")
                .body(form.to_owned()),
        };
        let response = request.header("Accept", accept).send().await?;
        let headers = response.headers().iter().map(|(name, value)| {
            (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into())
        });
        let (status, headers) = (response.status().as_u16(), headers.collect());
        Ok::<_, reqwest::Error>(Reply { status, headers, body: response.bytes().await?.into() })
    })
}
