//! `/results`: the rows of the analyses, and their start and end.

use std::sync::{Arc, PoisonError};

use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use serde_json::{Map, Value, json};
use tokio::sync::watch;

use super::formats::{self, Parameters};
use super::{Failure, History, LiveResult, Server, Shared, acknowledgement};
use crate::spec::NamedAnalysis;

pub async fn list(State(server): Shared) -> Response {
    let entry = |(name, result): (&String, &Arc<LiveResult>)| json!({"name": name, "command": result.command, "error": result.history.borrow().ending()});
    formats::json(server.epoch(), &server.results().iter().map(entry).collect())
}

pub async fn rows(
    State(server): Shared,
    Path(name): Path<String>,
    uri: Uri,
    headers: HeaderMap,
) -> Result<Response, Failure> {
    let handle = server.result(&name)?.handle;
    let mut parameters = Parameters::of(&uri)?;
    let key: Option<String> = parameters.take("key")?;
    let top = parameters.take("top")?;
    parameters.finish("key and top")?;
    let offer = formats::negotiate(&headers, formats::OF_RESULTS).ok_or_else(|| {
        let offered = Vec::from_iter(formats::OF_RESULTS.iter().map(|offer| offer.0));
        Failure::new(StatusCode::NOT_ACCEPTABLE, format!("accept one of {}", offered.join(", ")))
    })?;
    let (rows, epoch) =
        server.call(|session| session.select(handle, key.as_deref(), top, offer.1.times())).await?;
    formats::table(epoch, rows, offer)
}

/// The body has what the table of the analysis has in the file of `--analyses`: as a JSON object, or as TOML.
pub async fn start(
    State(server): Shared,
    Path(name): Path<String>,
    body: Bytes,
) -> Result<Response, Failure> {
    server.settings.access.check_writable()?;
    let keywords: Result<Map<String, Value>, String> = if body.trim_ascii_start().starts_with(b"{")
    {
        serde_json::from_slice(&body).map_err(|error| error.to_string())
    } else {
        toml::from_slice(&body).map_err(|error| error.message().into())
    };
    let keywords = keywords.map_err(|problem| {
        Failure::bad_request(format!(
            "{problem}; send options such as {{\"command\": \"pagerank\"}}"
        ))
    })?;
    let analysis = NamedAnalysis::of_client(&name, keywords, &server.settings.defaults)?;
    analysis.check_has_rows()?;
    let (is_new, epoch) = server
        .call(|session| {
            if server.results().contains_key(&name) {
                return Ok(false);
            }
            let handle = session.attach(analysis.attachment)?;
            let (status, mut feeds) = session.take_feeds()?;
            let history = History::new(
                status.epoch,
                feeds.remove(&handle).expect("each analysis has an entry"),
            );
            let result = LiveResult {
                command: analysis.command,
                handle,
                history: watch::Sender::new(history),
            };
            server.results_mut().insert(name.clone(), Arc::new(result));
            Ok(true)
        })
        .await?;
    if !is_new {
        return Err(Failure::new(
            StatusCode::CONFLICT,
            format!("there is already a result called {name}; DELETE it first"),
        ));
    }
    Ok((StatusCode::CREATED, acknowledgement(epoch)).into_response())
}

pub async fn end(State(server): Shared, Path(name): Path<String>) -> Result<Response, Failure> {
    server.settings.access.check_writable()?;
    let result = server.result(&name)?;
    let ((), epoch) = server
        .call(|session| {
            session.detach(result.handle)?;
            server.results_mut().remove(&name);
            result.history.send_modify(|history| history.end("the analysis has been ended".into()));
            Ok(())
        })
        .await?;
    Ok(acknowledgement(epoch))
}

impl Server {
    fn results_mut(
        &self,
    ) -> std::sync::RwLockWriteGuard<'_, std::collections::BTreeMap<String, Arc<LiveResult>>> {
        self.results.write().unwrap_or_else(PoisonError::into_inner)
    }
}
