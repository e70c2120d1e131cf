//! Turns a dead peer or a panicked worker into one error, where timely would panic or hang.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, Thread};

use timely::communication::allocator::zero_copy::stream::Stream;

use crate::Error;

/// What the threads of one process know about the health of the run.
pub(crate) struct Watch {
    failed: AtomicBool,
    ending: AtomicBool,
    report: Box<dyn Fn(Error) + Send + Sync>,
    members: Mutex<Members>,
}

#[derive(Default)]
struct Members {
    workers: Vec<Thread>,
    sockets: Vec<TcpStream>,
}

impl Watch {
    /// `report` is called for the first failure.
    pub fn new(report: impl Fn(Error) + Send + Sync + 'static) -> Self {
        Self {
            failed: AtomicBool::new(false),
            ending: AtomicBool::new(false),
            report: Box::new(report),
            members: Mutex::default(),
        }
    }

    /// Has the calling worker woken if the run fails.
    pub fn enlist(&self) {
        self.members().workers.push(thread::current());
    }

    /// Wraps a connection to the peer `name`, so that losing it fails the run.
    pub fn guard(self: &Arc<Self>, socket: TcpStream, name: String) -> io::Result<Guarded> {
        self.members().sockets.push(socket.try_clone()?);
        Ok(Guarded { socket, name, watch: Arc::clone(self) })
    }

    /// From here on, a peer that closes its connection has finished.
    pub fn expect_hang_ups(&self) {
        self.ending.store(true, Ordering::SeqCst);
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
            members.sockets.iter().for_each(|socket| drop(socket.shutdown(Shutdown::Both)));
        }
    }

    fn members(&self) -> MutexGuard<'_, Members> {
        self.members.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A connection that never shows timely an error.
pub(crate) struct Guarded {
    socket: TcpStream,
    name: String,
    watch: Arc<Watch>,
}

impl Guarded {
    /// Timely's network threads panic on any error, so the calling one is put to sleep.
    fn lost(&self) -> ! {
        self.watch.fail(Error::PeerLost(self.name.clone()));
        loop {
            thread::park();
        }
    }

    fn retry(&self, mut call: impl FnMut(&TcpStream) -> io::Result<usize>) -> usize {
        loop {
            match call(&self.socket) {
                Ok(count) => return count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(_) => self.lost(),
            }
        }
    }
}

impl Read for Guarded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.retry(|mut socket| socket.read(buffer));
        if count == 0 && (self.watch.has_failed() || !self.watch.ending.load(Ordering::SeqCst)) {
            self.lost();
        }
        Ok(count)
    }
}

impl Write for Guarded {
    fn write(&mut self, buffer: &[u8]) -> io::Result<usize> {
        Ok(self.retry(|mut socket| socket.write(buffer)))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for Guarded {
    fn try_clone(&self) -> io::Result<Self> {
        let socket = self.socket.try_clone()?;
        Ok(Self { socket, name: self.name.clone(), watch: Arc::clone(&self.watch) })
    }

    fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        self.socket.set_nonblocking(nonblocking)
    }

    fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        // All is sent by now, so a peer that has already left is no loss.
        drop(self.socket.shutdown(how));
        Ok(())
    }
}
