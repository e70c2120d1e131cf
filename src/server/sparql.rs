//! `/sparql`: the SPARQL 1.1 Protocol.

use axum::body::Bytes;
use axum::extract::State;
use axum::http::{HeaderMap, Uri};
use axum::response::Response;
use tripletide_engine::sink::AsTriples;

use super::formats::{self, Parameters};
use super::{Failure, Server, Shared, acknowledgement};
use crate::Request;

const FORM: &str = "application/x-www-form-urlencoded";
const QUERY: &str = "application/sparql-query";
const UPDATE: &str = "application/sparql-update";

pub async fn get(State(server): Shared, uri: Uri, headers: HeaderMap) -> Result<Response, Failure> {
    let mut parameters = Parameters::of(&uri)?;
    match (parameters.take("query")?, parameters.take::<String>("update")?) {
        (Some(text), None) => query(&server, text, parameters, &headers).await,
        (_, Some(_)) => Err(Failure::bad_request("send an update with POST")),
        (None, None) => Err(Failure::bad_request("give a query, as in /sparql?query=ASK%7B%7D")),
    }
}

pub async fn post(
    State(server): Shared,
    uri: Uri,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Response, Failure> {
    let mut parameters = Parameters::of(&uri)?;
    let text = || {
        String::from_utf8(body.to_vec())
            .map_err(|_| Failure::bad_request("the body is not UTF-8; encode it so"))
    };
    let texts = match formats::expect_type(&headers, &[QUERY, UPDATE, FORM])? {
        QUERY => (Some(text()?), None),
        UPDATE => (None, Some(text()?)),
        _ => {
            parameters.add(&body)?;
            (parameters.take("query")?, parameters.take("update")?)
        }
    };
    match texts {
        (Some(text), None) => query(&server, text, parameters, &headers).await,
        (None, Some(text)) => {
            server.settings.access.check_writable()?;
            let update =
                request(&server, text, parameters, ["using-graph-uri", "using-named-graph-uri"]);
            let (_, epoch) = server.change(|session| session.update(update)).await?;
            Ok(acknowledgement(epoch))
        }
        _ => Err(Failure::bad_request("give either query or update")),
    }
}

/// The last argument has the parameters for the default graph and for the named graphs.
fn request(
    server: &Server,
    text: String,
    mut parameters: Parameters,
    [default, named]: [&str; 2],
) -> Request {
    let mut graphs =
        |name| Vec::from_iter(parameters.take_all(name).into_iter().filter(|iri| !iri.is_empty()));
    let mut request = Request::from(text);
    request.default_graph = server.settings.default_graph;
    request.default_graphs = graphs(default);
    request.named_graphs = graphs(named);
    request
}

async fn query(
    server: &Server,
    text: String,
    parameters: Parameters,
    headers: &HeaderMap,
) -> Result<Response, Failure> {
    let query = request(server, text, parameters, ["default-graph-uri", "named-graph-uri"]);
    let (rows, epoch) = server.call(|session| session.query_batches(query)).await?;
    let offers = if rows.columns().as_triples == AsTriples::Whole {
        formats::OF_TRIPLES
    } else {
        formats::OF_SOLUTIONS
    };
    // Clients send one Accept for all forms of queries, and go by the type of the answer.
    formats::table(epoch, rows, formats::negotiate(headers, offers).unwrap_or(offers[0]))
}
