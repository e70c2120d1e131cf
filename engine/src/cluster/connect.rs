//! Opens one TCP connection between each pair of processes.
//!
//! A process dials those with lower numbers and accepts the higher ones. Both ends then send a
//! greeting, and go on only if they run the same job in the same way.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use bytemuck::{Pod, Zeroable};

use crate::Error;

const MAGIC: [u8; 16] = *b"tripletide-mesh\n";
const RETRY: Duration = Duration::from_millis(2);

/// This process's place in a cluster.
pub struct Peers {
    /// This process's number.
    pub process: usize,
    /// The number of processes.
    pub processes: usize,
    /// `host:port` of each process, at least of all that have a lower number.
    pub addresses: Vec<String>,
    /// Where the processes with higher numbers connect.
    pub listener: TcpListener,
    /// A fingerprint of the job. All processes must have the same.
    pub job: u64,
    /// How long to wait for the others to start.
    pub timeout: Duration,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Greeting {
    magic: [u8; 16],
    version: u64,
    job: u64,
    processes: u64,
    workers: u64,
    process: u64,
}

impl Peers {
    /// The connection to each other process, with that process's name for messages.
    pub(super) fn connect(self, workers: usize) -> Result<Vec<Option<(TcpStream, String)>>, Error> {
        let deadline = Instant::now() + self.timeout;
        let ours = Greeting {
            magic: MAGIC,
            version: xxhash_rust::xxh3::xxh3_64(env!("CARGO_PKG_VERSION").as_bytes()),
            job: self.job,
            processes: self.processes as u64,
            workers: workers as u64,
            process: self.process as u64,
        };
        let mut sockets: Vec<Option<TcpStream>> = (0..self.processes).map(|_| None).collect();
        for (peer, socket) in sockets.iter_mut().enumerate().take(self.process) {
            *socket = Some(self.dial(peer, ours, deadline)?);
        }
        self.accept(&mut sockets, ours, deadline)?;
        let named = |(peer, socket): (_, Option<_>)| Some((socket?, self.name(peer)));
        Ok(sockets.into_iter().enumerate().map(named).collect())
    }

    fn dial(&self, peer: usize, ours: Greeting, deadline: Instant) -> Result<TcpStream, Error> {
        let attempt = || {
            let mut last = io::Error::other("the name has no address");
            for address in self.addresses[peer].to_socket_addrs()? {
                match TcpStream::connect_timeout(&address, left(deadline)) {
                    Ok(socket) => return greet(socket, ours, deadline),
                    Err(error) => last = error,
                }
            }
            Err(last)
        };
        loop {
            match attempt() {
                Ok((socket, theirs)) => {
                    self.compare(ours, theirs, theirs.process == peer as u64)?;
                    return Ok(socket);
                }
                Err(error) if Instant::now() >= deadline => {
                    return Err(self.absent(peer, &format!(" ({error})")));
                }
                Err(_) => thread::sleep(10 * RETRY),
            }
        }
    }

    /// Each caller is greeted on a thread of its own, so that a silent stranger holds up no peer.
    fn accept(
        &self,
        sockets: &mut [Option<TcpStream>],
        ours: Greeting,
        deadline: Instant,
    ) -> Result<(), Error> {
        self.listener
            .set_nonblocking(true)
            .map_err(|error| Error::Connect(format!("cannot listen for peers: {error}")))?;
        let (greeted, arrivals) = mpsc::channel();
        while let Some(missing) = (self.process + 1..self.processes).find(|&p| sockets[p].is_none())
        {
            if Instant::now() >= deadline {
                return Err(self.absent(missing, ""));
            }
            if let Ok((socket, _)) = self.listener.accept() {
                let greeted = greeted.clone();
                thread::spawn(move || greet(socket, ours, deadline).map(|ok| greeted.send(ok)));
            }
            if let Ok((socket, theirs)) = arrivals.recv_timeout(RETRY) {
                let peer = theirs.process as usize;
                let expected = peer > self.process && matches!(sockets.get(peer), Some(None));
                self.compare(ours, theirs, expected)?;
                sockets[peer] = Some(socket);
            }
        }
        Ok(())
    }

    fn compare(&self, ours: Greeting, theirs: Greeting, expected: bool) -> Result<(), Error> {
        let problem = if theirs.version != ours.version {
            "runs another version of tripletide; install the same one on every host".to_owned()
        } else if theirs.processes != ours.processes || !expected {
            "disagrees on who is who; give all the same --hosts file and each its own --process"
                .to_owned()
        } else if theirs.workers != ours.workers {
            let (there, here) = (theirs.workers, ours.workers);
            format!("has {there} workers and this one has {here}; give all the same --workers")
        } else if theirs.job != ours.job {
            "runs another job; give all the same command and options".to_owned()
        } else {
            return Ok(());
        };
        Err(Error::Connect(format!("{} {problem}", self.name(theirs.process as usize))))
    }

    fn absent(&self, peer: usize, cause: &str) -> Error {
        Error::Connect(format!(
            "{} did not join within {} s{cause}; start it, and check its address",
            self.name(peer),
            self.timeout.as_secs()
        ))
    }

    fn name(&self, peer: usize) -> String {
        match self.addresses.get(peer) {
            Some(address) => format!("process {peer} ({address})"),
            None => format!("process {peer}"),
        }
    }
}

fn greet(
    mut socket: TcpStream,
    ours: Greeting,
    deadline: Instant,
) -> io::Result<(TcpStream, Greeting)> {
    socket.set_nonblocking(false)?;
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(left(deadline)))?;
    socket.write_all(bytemuck::bytes_of(&ours))?;
    let mut theirs = Greeting::zeroed();
    socket.read_exact(bytemuck::bytes_of_mut(&mut theirs))?;
    socket.set_read_timeout(None)?;
    // Dialling a free loopback port can connect a socket to itself.
    if theirs.magic != MAGIC || socket.local_addr()? == socket.peer_addr()? {
        return Err(io::Error::other("another program answers there"));
    }
    Ok((socket, theirs))
}

fn left(deadline: Instant) -> Duration {
    deadline.saturating_duration_since(Instant::now()).max(RETRY)
}
