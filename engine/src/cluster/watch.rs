//! Turns a dead peer or a panicked worker into one error, where timely would panic or hang.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, Thread};
use std::time::Duration;

use timely::communication::allocator::zero_copy::stream::Stream;

use super::channel::{Channel, is_forged};
use super::{Peers, heartbeat};
use crate::Error;

/// How long to wait, after a data connection breaks, for the heartbeat connection to report that a
/// third process is the cause.
const BLAME_DELAY: Duration = Duration::from_millis(200);

/// What the threads of one process know about the health of the run.
pub(crate) struct Watch {
    failed: AtomicBool,
    ending: AtomicBool,
    bytes_sent: AtomicU64,
    report: Box<dyn Fn(Error) + Send + Sync>,
    members: Mutex<Members>,
}

/// The threads to wake and the connections to close when the run ends or fails.
#[derive(Default)]
struct Members {
    workers: Vec<Thread>,
    channels: Vec<Arc<Channel>>,
    heartbeats: Vec<Arc<Channel>>,
    /// The name of each process for error messages, and `None` for this process.
    names: Vec<Option<String>>,
}

impl Watch {
    /// `report` is called for the first failure.
    pub fn new(report: impl Fn(Error) + Send + Sync + 'static) -> Self {
        Self {
            failed: AtomicBool::new(false),
            ending: AtomicBool::new(false),
            bytes_sent: AtomicU64::new(0),
            report: Box::new(report),
            members: Mutex::default(),
        }
    }

    /// Registers the calling worker thread, to be woken if the run fails.
    pub fn enlist(&self) {
        self.members().workers.push(thread::current());
    }

    /// Wraps the connections to `peer`, so that losing it fails the run.
    pub(super) fn guard(
        self: &Arc<Self>,
        peers: &Peers,
        peer: usize,
        channels: [Channel; 2],
    ) -> io::Result<Guarded> {
        let mut members = self.members();
        let [channel, beats] = channels.map(Arc::new);
        members.names =
            (0..peers.processes).map(|n| (n != peers.process).then(|| peers.name(n))).collect();
        members.channels.push(Arc::clone(&channel));
        members.heartbeats.push(Arc::clone(&beats));
        heartbeat::start(Arc::clone(self), beats, peer, peers.timeout)?;
        Ok(Guarded { channel, peer, watch: Arc::clone(self) })
    }

    /// Fails the run because `witness` reports that `culprit` is lost, and tells the other peers.
    /// If `culprit` is this process, `witness` is reported as lost instead.
    pub fn lose(&self, culprit: usize, witness: usize) {
        let members = self.members();
        let named =
            [culprit, witness].into_iter().find_map(|n| Some((n, members.names.get(n)?.clone()?)));
        let Some((culprit, name)) = named.filter(|_| !self.has_failed()) else { return };
        for channel in &members.heartbeats {
            heartbeat::blame(channel, culprit);
        }
        drop(members);
        self.fail(Error::PeerLost(name));
    }

    /// Fails the run because traffic from `peer` failed authentication.
    pub fn fail_forged(&self, peer: usize) {
        let name = self.members().names[peer].clone().unwrap_or_default();
        self.fail(Error::Forged(name));
    }

    /// Stops the heartbeats after a successful run.
    pub fn rest(&self) {
        for it in &self.members().heartbeats {
            drop(it.socket.shutdown(Shutdown::Both));
        }
    }

    /// From here on, a peer that closes its connection has finished.
    pub fn expect_hang_ups(&self) {
        self.ending.store(true, Ordering::SeqCst);
    }

    pub fn bytes_sent(&self) -> u64 {
        self.bytes_sent.load(Ordering::Relaxed)
    }

    pub fn has_failed(&self) -> bool {
        self.failed.load(Ordering::SeqCst)
    }

    /// Reports `error`, wakes the workers, and hangs up so that the peers fail too.
    pub fn fail(&self, error: Error) {
        if !self.failed.swap(true, Ordering::SeqCst) {
            (self.report)(error);
            let members = self.members();
            members.workers.iter().for_each(Thread::unpark);
            for it in &members.channels {
                drop(it.socket.shutdown(Shutdown::Both));
            }
        }
    }

    fn members(&self) -> MutexGuard<'_, Members> {
        self.members.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A connection that never shows timely an error.
#[derive(Clone)]
pub(crate) struct Guarded {
    channel: Arc<Channel>,
    peer: usize,
    watch: Arc<Watch>,
}

impl Guarded {
    /// Reports the peer as lost and parks the calling thread for ever, because timely's network
    /// threads panic on any error.
    fn lost(&self) -> ! {
        thread::sleep(BLAME_DELAY);
        self.watch.lose(self.peer, self.peer);
        loop {
            thread::park();
        }
    }

    fn retry(&self, mut call: impl FnMut(&Channel) -> io::Result<usize>) -> usize {
        loop {
            match call(&self.channel) {
                Ok(count) => return count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => {
                    if is_forged(&error) {
                        self.watch.fail_forged(self.peer);
                    }
                    self.lost()
                }
            }
        }
    }
}

impl Read for Guarded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.retry(|mut channel| channel.read(buffer));
        if count == 0 && (self.watch.has_failed() || !self.watch.ending.load(Ordering::SeqCst)) {
            self.lost();
        }
        Ok(count)
    }
}

impl Write for Guarded {
    fn write(&mut self, buffer: &[u8]) -> io::Result<usize> {
        let count = self.retry(|mut channel| channel.write(buffer));
        self.watch.bytes_sent.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for Guarded {
    fn try_clone(&self) -> io::Result<Self> {
        Ok(self.clone())
    }

    fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        self.channel.socket.set_nonblocking(nonblocking)
    }

    fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        // Everything has been sent by now, so it is not an error if the peer has already
        // disconnected.
        drop(self.channel.socket.shutdown(how));
        Ok(())
    }
}
