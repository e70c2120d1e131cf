//! The calls that only the server makes.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use super::command::{Command, Feed, TriplesAt};
use super::{Applied, Batch, Batches, Handle, Session};
use crate::ingest::FeedProgress;
use crate::{Action, Error};

/// The feed of each result, or the reason why it has none.
pub(crate) type Feeds = HashMap<Handle, Result<Feed, String>>;

impl Session {
    /// Has `block` run each long wait for the workers.
    pub(crate) fn wait_through(&mut self, block: fn(&mut dyn FnMut())) {
        self.pool.block = block;
    }

    /// Applies a known change of a job. A feed is only opened if it `is_polled`.
    pub(crate) fn apply_known(
        &mut self,
        (action, path): (Action, &Path),
        is_followed: bool,
        is_polled: bool,
    ) -> Result<(), Error> {
        let command = match action {
            Action::Patch if is_polled => Command::OpenFeed { path: path.into(), is_followed },
            Action::Patch => Command::ApplyFeed { path: path.into(), is_followed },
            Action::Update => Command::UpdateOf(path.into()),
            _ => Command::Apply(Batch::new().file(action, path).content),
        };
        self.pool.ask(command).map(drop)
    }

    /// Says that all known changes have been given.
    pub(crate) fn end_known_changes(&mut self) -> Result<(), Error> {
        self.pool.ask(Command::EndKnownChanges).map(drop)
    }

    /// Applies up to one epoch of the open feed. If that is followed, this does not wait.
    pub(crate) fn poll_feed(&mut self) -> Result<FeedProgress, Error> {
        Ok(self.pool.ask(Command::PollFeed)?.progress.unwrap_or(FeedProgress::Ended))
    }

    /// The last epoch with the size of the graph, and what has changed since the last call.
    pub(crate) fn take_feeds(&mut self) -> Result<(Applied, Feeds), Error> {
        let reply = self.pool.ask(Command::TakeFeeds)?;
        let feeds = reply
            .feeds
            .into_iter()
            .map(|(analysis, feed)| (Handle { session: self.id, analysis }, feed));
        Ok((reply.epochs[0], feeds.collect()))
    }

    /// The rows that the feed of a result adds up to, as changes of the current epoch.
    pub(crate) fn feed_rows(&mut self, handle: Handle) -> Result<Batches, Error> {
        Ok(self.ask(handle, Command::ReadFeedRows)?.batches.unwrap_or_default())
    }

    /// The printed form of the term `name`, and up to `most` of the triples that leave it and that enter it.
    pub(crate) fn triples_at(
        &mut self,
        name: &str,
        most: usize,
    ) -> Result<(String, TriplesAt), Error> {
        let reply = self.pool.ask(Command::TriplesAt(name.into(), most))?;
        Ok((reply.texts.concat(), reply.triples))
    }

    /// The label of each of the printed terms `names` that has one.
    pub(crate) fn labels(&mut self, names: Vec<String>) -> Result<BTreeMap<String, String>, Error> {
        Ok(self.pool.ask(Command::Labels(names))?.labels)
    }
}
