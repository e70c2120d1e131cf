//! The page at `/`, and the requests that only it makes. Its script puts text from the graph only into text nodes.

use std::sync::{Arc, PoisonError};
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::State;
use axum::http::{Uri, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use serde_json::json;
use tripletide_engine::dictionary::printed::{is_value, quoted};
use tripletide_graph::labels::PREDICATES;

use super::formats::{self, EPOCH, Parameters};
use super::{Failure, Server, Shared};
use crate::{Error, Handle, Report, Session};

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; connect-src 'self'; frame-ancestors 'none'";
const HTML: &str = "text/html; charset=utf-8";
/// The most triples of an entity in each direction, and the most hits of a search.
const TRIPLES: usize = 200;
const HITS: usize = 20;
/// The analyses of the report are kept current until nobody has asked for it for this long.
const REPORT_LIFE: Duration = Duration::from_secs(300);

pub struct LiveReport {
    handle: Handle,
    asked: Instant,
    /// The last page, with its epoch.
    page: Option<(u64, String)>,
}

pub fn routes() -> Router<Arc<Server>> {
    let file = |media_type: &'static str, content: &'static str| {
        get(async move || {
            (
                [(header::CONTENT_TYPE, media_type), (header::CONTENT_SECURITY_POLICY, POLICY)],
                content,
            )
        })
    };
    Router::new()
        .route("/", file(HTML, include_str!("page.html")))
        .route("/page.js", file("text/javascript; charset=utf-8", include_str!("page.js")))
        .route("/page.css", file("text/css; charset=utf-8", include_str!("page.css")))
        .route("/report.css", file("text/css; charset=utf-8", crate::report::STYLE))
        .route("/report", get(report))
        .route("/search", get(search))
        .route("/entity", get(entity))
}

async fn report(State(server): Shared) -> Result<Response, Failure> {
    let (page, epoch) = server
        .call(|session| {
            let mut slot = server.report.lock().unwrap_or_else(PoisonError::into_inner);
            let mut report = match slot.take() {
                Some(report) => report,
                None => LiveReport {
                    handle: session.attach(Report::default())?,
                    asked: Instant::now(),
                    page: None,
                },
            };
            let page = match report.page.take().filter(|(epoch, _)| *epoch == server.epoch()) {
                Some((_, page)) => page,
                None => session
                    .batches(report.handle, &[])?
                    .documents
                    .remove("page")
                    .unwrap_or_default(),
            };
            *slot = Some(LiveReport {
                asked: Instant::now(),
                page: Some((server.epoch(), page.clone())),
                ..report
            });
            Ok(page)
        })
        .await?;
    Ok(([(header::CONTENT_TYPE, HTML.into()), (EPOCH, epoch.to_string())], page).into_response())
}

impl Server {
    pub(super) fn drop_unread_report(&self, session: &mut Session) -> Result<(), Error> {
        let mut slot = self.report.lock().unwrap_or_else(PoisonError::into_inner);
        slot.take_if(|report| report.asked.elapsed() > REPORT_LIFE)
            .map_or(Ok(()), |report| session.detach(report.handle))
    }
}

fn required(uri: &Uri, name: &str) -> Result<String, Failure> {
    Parameters::of(uri)?
        .take(name)?
        .ok_or_else(|| Failure::bad_request(format!("give the parameter {name}")))
}

/// The entities that have a label with `text` in it, those with the shortest such label first.
async fn search(State(server): Shared, uri: Uri) -> Result<Response, Failure> {
    let text = quoted(required(&uri, "text")?.replace(char::is_control, " ").trim());
    let predicates = PREDICATES.map(|iri| format!("<{iri}>")).join("|");
    let query = format!(
        "SELECT ?entity {{ ?entity {predicates} ?text FILTER CONTAINS(LCASE(STR(?text)), LCASE({text})) }} \
         GROUP BY ?entity ORDER BY (MIN(STRLEN(STR(?text)))) LIMIT {HITS}"
    );
    let (hits, epoch) = server
        .call(|session| {
            let entities =
                Vec::from_iter(session.query(query)?.iter().map(|row| row[0].to_string()));
            let labels = session.labels(entities.clone())?;
            Ok(entities
                .iter()
                .map(|entity| json!({"entity": entity, "label": labels.get(entity)}))
                .collect())
        })
        .await?;
    Ok(formats::json(epoch, &hits))
}

/// Some triples that leave and enter `term`, and the labels of their terms.
async fn entity(State(server): Shared, uri: Uri) -> Result<Response, Failure> {
    let term = required(&uri, "term")?;
    let (about, epoch) = server
        .call(|session| {
            let (term, [leaving, entering]) = session.triples_at(&term, TRIPLES)?;
            let terms = leaving.iter().chain(&entering).flatten().filter(|term| !is_value(term.as_bytes()));
            let labels = session.labels(tripletide_engine::distinct(terms.cloned().collect()))?;
            Ok(json!({"term": term, "leaving": leaving, "entering": entering, "most": TRIPLES, "labels": labels}))
        })
        .await?;
    Ok(formats::json(epoch, &about))
}
