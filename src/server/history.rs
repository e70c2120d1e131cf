//! The last events of one result's feed. Each is formatted once, and all subscribers share it.

use std::collections::VecDeque;

use axum::body::Bytes;

use super::formats::json_array;
use crate::Batches;
use crate::session::Feed;

/// Older events are dropped beyond either limit. The last one always stays.
const MOST_EVENTS: usize = 4096;
const MOST_BYTES: usize = 16 << 20;

pub struct History {
    /// The epoch before the first event.
    start: u64,
    events: VecDeque<(u64, Bytes)>,
    bytes: usize,
    /// An epoch of which a subscriber may have other rows, because it got them before a restart.
    doubtful: Option<u64>,
    /// The event with all rows of the last epoch, if a subscriber has needed it.
    pub all_rows: Option<Bytes>,
    /// Why no more events will come.
    ending: Option<String>,
}

/// What comes next for a subscriber.
pub enum Next {
    Event(u64, Bytes),
    /// The event is no longer there.
    Lost,
    End(String),
    Nothing,
}

/// The event that has the `changes` of `epoch`.
pub fn event(epoch: u64, changes: Option<Batches>) -> Bytes {
    let data = changes.map_or_else(|| b"[]".into(), json_array);
    [format!("id: {epoch}\ndata: ").as_bytes(), &data, b"\n\n"].concat().into()
}

impl History {
    /// The history of a result that has been computed in `epoch`. If the state knows how far an earlier
    /// server came, the `feed` has the changes since then.
    pub fn new(epoch: u64, feed: Result<Feed, String>) -> Self {
        let mut this = Self {
            start: epoch,
            events: VecDeque::new(),
            bytes: 0,
            doubtful: None,
            all_rows: None,
            ending: None,
        };
        match feed {
            Ok(Feed { resumed_from: Some(earlier), mut epochs })
                if earlier != epoch || !epochs.is_empty() =>
            {
                this.doubtful = Some(epoch);
                if earlier < epoch {
                    this.start = earlier;
                    this.push(epoch, epochs.pop().map(|(_, changes)| changes));
                }
            }
            Ok(_) => {}
            Err(reason) => this.end(reason),
        }
        this
    }

    /// Adds an event for each epoch up to `epoch`. Returns whether there is news.
    pub fn advance(&mut self, epoch: u64, feed: Result<Feed, String>) -> bool {
        if epoch == self.last() || self.ending.is_some() {
            return false;
        }
        match feed {
            Ok(feed) => {
                let mut changed = feed.epochs.into_iter().peekable();
                for epoch in self.last() + 1..=epoch {
                    self.push(
                        epoch,
                        changed.next_if(|it| it.0 == epoch).map(|(_, changes)| changes),
                    );
                }
            }
            Err(reason) => self.end(reason),
        }
        true
    }

    fn push(&mut self, epoch: u64, changes: Option<Batches>) {
        self.all_rows = None;
        self.bytes += self.events.push_back_mut((epoch, event(epoch, changes))).1.len();
        while self.events.len() > MOST_EVENTS || (self.bytes > MOST_BYTES && self.events.len() > 1)
        {
            let (epoch, event) = self.events.pop_front().expect("there are several");
            self.start = epoch;
            self.bytes -= event.len();
        }
    }

    pub fn end(&mut self, reason: String) {
        self.ending.get_or_insert(reason);
    }

    pub fn ending(&self) -> Option<&str> {
        self.ending.as_deref()
    }

    fn last(&self) -> u64 {
        self.events.back().map_or(self.start, |(epoch, _)| *epoch)
    }

    /// Whether a new subscriber who has the rows of `epoch` can go on from there.
    pub fn can_resume(&self, epoch: u64) -> bool {
        self.doubtful != Some(epoch)
            && (epoch == self.start || self.events.binary_search_by_key(&epoch, |it| it.0).is_ok())
    }

    pub fn after(&self, epoch: u64) -> Next {
        if epoch < self.start {
            return Next::Lost;
        }
        match (self.events.get(self.events.partition_point(|it| it.0 <= epoch)), &self.ending) {
            (Some((epoch, event)), _) => Next::Event(*epoch, event.clone()),
            (None, Some(reason)) => Next::End(reason.clone()),
            (None, None) => Next::Nothing,
        }
    }
}
