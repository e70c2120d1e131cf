//! `/results/NAME/changes`: the feed of a result, as server-sent events.
//!
//! A subscriber is only a place in the result's history. Its next event is fetched when its connection
//! can take it, so a slow one costs no memory. If the history has moved on, it is told to start again.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::extract::{Path, State};
use axum::http::{HeaderMap, Uri, header};
use axum::response::{IntoResponse, Response};
use tokio::sync::watch;

use super::formats::{EPOCH, Parameters};
use super::history::{Next, event};
use super::{Failure, History, LiveResult, Server, Shared};

/// After this long without an event, a comment keeps the connection open.
const KEEP_ALIVE: Duration = Duration::from_secs(15);

enum Place {
    /// The subscriber has no rows.
    Start,
    /// It has rows that no events lead on from.
    Lost,
    After(u64),
    End,
}

struct Subscriber {
    server: Arc<Server>,
    result: Arc<LiveResult>,
    history: watch::Receiver<History>,
    place: Place,
}

pub async fn subscribe(
    State(server): Shared,
    Path(name): Path<String>,
    uri: Uri,
    headers: HeaderMap,
) -> Result<Response, Failure> {
    let result = server.result(&name)?;
    let mut parameters = Parameters::of(&uri)?;
    let since = parameters.take("since")?;
    parameters.finish("since")?;
    let last_id = headers
        .get("last-event-id")
        .filter(|id| !id.is_empty())
        .map(|id| id.to_str().ok().and_then(|id| id.parse().ok()));
    let history = result.history.subscribe();
    if let Some(reason) = history.borrow().ending() {
        return Err(Failure::bad_request(format!("{name} has no feed: {reason}")));
    }
    let place = match last_id.or(since.map(Some)) {
        None => Place::Start,
        Some(Some(epoch)) if history.borrow().can_resume(epoch) => Place::After(epoch),
        Some(_) => Place::Lost,
    };
    let headers =
        [(header::CONTENT_TYPE, "text/event-stream".into()), (EPOCH, server.epoch().to_string())];
    server.subscribers.fetch_add(1, Ordering::Relaxed);
    let events = futures_util::stream::unfold(
        Subscriber { server, result, history, place },
        async |mut subscriber| Some((Ok::<_, Infallible>(subscriber.next().await?), subscriber)),
    );
    Ok((headers, Body::from_stream(events)).into_response())
}

impl Subscriber {
    /// The next bytes to send, or `None` at the end.
    async fn next(&mut self) -> Option<Bytes> {
        loop {
            let next = match self.place {
                Place::End => return None,
                Place::Lost => Next::Lost,
                Place::Start => self.all_rows().await,
                Place::After(epoch) => self.history.borrow_and_update().after(epoch),
            };
            let (place, bytes) = match next {
                Next::Event(epoch, event) => (Place::After(epoch), event),
                Next::Lost => (
                    Place::Start,
                    notice("reset", "drop your rows; the next event has all of them"),
                ),
                Next::End(reason) => (Place::End, notice("end", &reason)),
                Next::Nothing
                    if tokio::time::timeout(KEEP_ALIVE, self.history.changed()).await.is_ok() =>
                {
                    continue;
                }
                Next::Nothing => return Some(Bytes::from_static(b":\n\n")),
            };
            self.place = place;
            return Some(bytes);
        }
    }

    async fn all_rows(&self) -> Next {
        let LiveResult { handle, history, .. } = &*self.result;
        let read = self.server.call(|session| {
            if let Some(event) = history.borrow().all_rows.clone() {
                return Ok(event);
            }
            let event = event(self.server.epoch(), Some(session.feed_rows(*handle)?));
            history.send_modify(|history| history.all_rows = Some(event.clone()));
            Ok(event)
        });
        read.await.map_or_else(
            |error| Next::End(error.to_string()),
            |(event, epoch)| Next::Event(epoch, event),
        )
    }
}

impl Drop for Subscriber {
    fn drop(&mut self) {
        self.server.subscribers.fetch_sub(1, Ordering::Relaxed);
    }
}

/// An event that has no rows and no id.
fn notice(kind: &str, reason: &str) -> Bytes {
    format!("event: {kind}\ndata: {}\n\n", serde_json::json!({ "reason": reason })).into()
}
