//! HTTP to one session. `docs/server.md` describes the requests.
//!
//! Requests take turns at the session, in the order of their arrival. So a read sees one whole epoch,
//! and a write is answered when the session has committed it. Subscribers read from a history in
//! memory, and never hold the session.

mod access;
mod failure;
mod formats;
mod history;
mod page;
mod results;
mod sparql;
mod subscriptions;

pub use access::Access;

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use axum::routing::{get, post};
use axum::serve::ListenerExt;
use serde_json::json;
use tokio::sync::{Mutex, watch};

use crate::ingest::FeedProgress;
use crate::spec::Defaults;
use crate::{Action, Applied, DefaultGraph, Error, Handle, Job, MemoryFile, Session};
use failure::Failure;
use history::History;

/// The server's defaults for the limits of a query. While one runs, all other requests wait.
pub const MAX_ROWS: u64 = 5_000_000;
pub const QUERY_SECONDS: f64 = 30.0;

/// How often an idle feed and the stop flag are looked at.
const TICK: Duration = Duration::from_millis(25);
/// How often an idle server checks that its workers are there.
const CHECK: Duration = Duration::from_secs(1);
/// How long a server that stops waits for the answers under way.
const FAREWELL: Duration = Duration::from_secs(2);

pub struct Settings {
    pub access: Access,
    /// For the analyses that clients start.
    pub defaults: Defaults,
    pub default_graph: DefaultGraph,
}

pub struct Server {
    settings: Settings,
    /// `None` once it has been closed.
    session: Mutex<Option<Session>>,
    /// The last epoch. It changes only while the session is held, as do the results.
    status: watch::Sender<Applied>,
    results: RwLock<BTreeMap<String, Arc<LiveResult>>>,
    report: std::sync::Mutex<Option<page::LiveReport>>,
    subscribers: AtomicUsize,
    /// Set when the server is to stop.
    ending: watch::Sender<Option<Result<(), Error>>>,
}

/// An analysis that is served.
struct LiveResult {
    command: String,
    handle: Handle,
    history: watch::Sender<History>,
}

type Shared = State<Arc<Server>>;

impl Server {
    /// `results` are the name, the command and the handle of each analysis of `session`.
    pub fn new(
        mut session: Session,
        results: Vec<(String, String, Handle)>,
        settings: Settings,
    ) -> Result<Self, Error> {
        // Handing the other tasks to another thread takes longer than a look-up, so only long waits do it.
        session.wait_through(|wait| tokio::task::block_in_place(wait));
        let (status, mut feeds) = session.take_feeds()?;
        let live = |(name, command, handle)| {
            let history = History::new(
                status.epoch,
                feeds.remove(&handle).expect("each analysis has an entry"),
            );
            (name, Arc::new(LiveResult { command, handle, history: watch::Sender::new(history) }))
        };
        Ok(Self {
            settings,
            session: Mutex::new(Some(session)),
            status: watch::Sender::new(status),
            results: RwLock::new(results.into_iter().map(live).collect()),
            report: Default::default(),
            subscribers: AtomicUsize::new(0),
            ending: watch::Sender::new(None),
        })
    }

    /// Applies the changes of the command line. A followed feed is only opened.
    pub fn apply_known_changes(&self, job: &Job) -> Result<(), Error> {
        let mut guard = self.session.blocking_lock();
        let session = guard.as_mut().expect("the server has not started");
        for (number, (action, path)) in (1..).zip(&job.changes) {
            let is_followed = job.follow && number == job.changes.len();
            session.apply_known((*action, path), is_followed, true)?;
            while *action == Action::Patch
                && !is_followed
                && session.poll_feed()? != FeedProgress::Ended
            {
                self.publish(session)?;
            }
            self.publish(session)?;
        }
        session.end_known_changes()
    }

    /// Answers requests until `stop` is set or the session fails, and closes the session.
    pub fn serve(self, listener: std::net::TcpListener, stop: &AtomicBool) -> Result<(), Error> {
        let failed =
            |error: std::io::Error| Error::Run(format!("cannot start the server: {error}"));
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(2)
            .enable_all()
            .build()
            .map_err(failed)?;
        let server = Arc::new(self);
        runtime.block_on(async {
            let address = listener.local_addr().map_err(failed)?;
            listener.set_nonblocking(true).map_err(failed)?;
            let listener = tokio::net::TcpListener::from_std(listener).map_err(failed)?;
            let mut ending = server.ending.subscribe();
            let serving = axum::serve(
                listener.tap_io(|stream| drop(stream.set_nodelay(true))),
                routes(&server),
            )
            .with_graceful_shutdown(async move { drop(ending.wait_for(Option::is_some).await) });
            let serving = tokio::spawn(serving.into_future());
            let _ = writeln!(std::io::stderr(), "listening on http://{address}");
            server.keep_house(stop).await;
            let _ = tokio::time::timeout(FAREWELL, serving).await;
            let session = server.session.lock().await.take().expect("only this closes it");
            let ending = server.ending.borrow().clone();
            ending.unwrap_or(Ok(())).and_then(|()| session.close())
        })
    }

    /// Applies the followed feed, and does the chores, until the server is to stop.
    async fn keep_house(&self, stop: &AtomicBool) {
        let mut progress = FeedProgress::Busy;
        let mut checked = Instant::now();
        while self.ending.borrow().is_none() {
            if stop.load(Ordering::Relaxed) {
                return self.end(Ok(()));
            }
            let mut done = Ok(());
            if progress != FeedProgress::Ended {
                done = self.change(Session::poll_feed).await.map(|(polled, _)| progress = polled);
            }
            if checked.elapsed() > CHECK && done.is_ok() {
                checked = Instant::now();
                done = self.change(|session| self.drop_unread_report(session)).await.map(drop);
            }
            if let Err(error) = done {
                // A graph that has fallen behind its feed must not pass for a current one.
                return self.end(Err(error));
            } else if progress != FeedProgress::Busy {
                tokio::time::sleep(TICK).await;
            }
        }
    }

    fn end(&self, ending: Result<(), Error>) {
        self.ending.send_modify(|first| *first = first.take().or(Some(ending)));
        for result in self.results().values() {
            result.history.send_modify(|history| history.end("the server has stopped".into()));
        }
    }

    /// Waits for its turn, and calls `act`. Also returns the epoch that the session then has.
    async fn call<T>(
        &self,
        act: impl FnOnce(&mut Session) -> Result<T, Error>,
    ) -> Result<(T, u64), Error> {
        let mut guard = self.session.lock().await;
        let session = guard.as_mut().ok_or(Error::Closed)?;
        let result = act(session);
        if let Err(error @ Error::Run(_)) = &result {
            self.end(Err(error.clone()));
        }
        Ok((result?, self.epoch()))
    }

    /// As [`Self::call`], for an `act` that may apply epochs, even if it then fails.
    async fn change<T>(
        &self,
        act: impl FnOnce(&mut Session) -> Result<T, Error>,
    ) -> Result<(T, u64), Error> {
        self.call(|session| {
            let result = act(session);
            self.publish(session).and(result)
        })
        .await
    }

    /// Tells the subscribers of the epochs since the last call, which are committed.
    fn publish(&self, session: &mut Session) -> Result<(), Error> {
        let (status, mut feeds) = session.take_feeds()?;
        self.status.send_replace(status);
        for result in self.results().values() {
            if let Some(feed) = feeds.remove(&result.handle) {
                result.history.send_if_modified(|history| history.advance(status.epoch, feed));
            }
        }
        Ok(())
    }

    fn epoch(&self) -> u64 {
        self.status.borrow().epoch
    }

    fn results(&self) -> std::sync::RwLockReadGuard<'_, BTreeMap<String, Arc<LiveResult>>> {
        self.results.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn result(&self, name: &str) -> Result<Arc<LiveResult>, Failure> {
        let missing = || {
            Failure::new(
                StatusCode::NOT_FOUND,
                format!("there is no result called {name}; GET /results lists them"),
            )
        };
        self.results().get(name).cloned().ok_or_else(missing)
    }
}

fn routes(server: &Arc<Server>) -> Router {
    let sparql = get(sparql::get).post(sparql::post);
    Router::new()
        .route("/health", get(health))
        .route("/sparql", sparql.clone())
        .route("/sparql/", sparql)
        .route("/patch", post(patch))
        .route("/results", get(results::list))
        .route("/results/{name}", get(results::rows).put(results::start).delete(results::end))
        .route("/results/{name}/changes", get(subscriptions::subscribe))
        .merge(page::routes())
        .fallback(async || {
            Failure::new(
                StatusCode::NOT_FOUND,
                "there is nothing here; try /sparql, /patch, /results or /health",
            )
        })
        .layer(DefaultBodyLimit::disable())
        .layer(axum::middleware::from_fn_with_state(Arc::clone(server), access::admit))
        .with_state(Arc::clone(server))
}

async fn health(State(server): Shared) -> Response {
    let Applied { epoch, triples, .. } = *server.status.borrow();
    let subscribers = server.subscribers.load(Ordering::Relaxed);
    formats::json(
        epoch,
        &json!({"epoch": epoch, "triples": triples, "results": server.results().len(), "subscribers": subscribers}),
    )
}

async fn patch(
    State(server): Shared,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Response, Failure> {
    server.settings.access.check_writable()?;
    formats::expect_type(&headers, &["application/rdf-patch", "text/rdf-patch"])?;
    let file = MemoryFile::new("patch", body.into());
    let (epochs, epoch) = server
        .change(|session| {
            let before = server.epoch();
            match session.apply_patch(&file) {
                Err(error @ (Error::Input(_) | Error::Usage(_))) => {
                    server.publish(session)?;
                    Ok(Err((error, server.epoch() - before)))
                }
                applied => applied.map(Ok),
            }
        })
        .await?;
    match epochs {
        Ok(_) => Ok(acknowledgement(epoch)),
        Err((error, 0)) => Err(error.into()),
        Err((error, applied)) => Err(Error::Usage(format!(
            "{error}. The transactions before it ({applied}) are applied, up to epoch {epoch}."
        ))
        .into()),
    }
}

/// The answer to a write.
fn acknowledgement(epoch: u64) -> Response {
    formats::json(epoch, &json!({"epoch": epoch}))
}
