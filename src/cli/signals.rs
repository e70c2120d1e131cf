//! Ctrl-C and SIGTERM, in a run that follows a feed, and in the server.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

use crate::Error;

/// Signals this close count as one. `timeout` sends one to its child, and then one to the whole group.
const ECHO: Duration = Duration::from_millis(200);

/// Has the first signal set `stop`, and a later one end the process as usual.
pub fn stop_on_signal(stop: Arc<AtomicBool>) -> Result<(), Error> {
    listen(stop).map_err(|error| Error::Run(format!("cannot watch for Ctrl-C: {error}")))
}

fn listen(stop: Arc<AtomicBool>) -> std::io::Result<()> {
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    let mut first = None;
    let listen = move || {
        for signal in signals.forever() {
            stop.store(true, Ordering::Relaxed);
            if first.get_or_insert_with(Instant::now).elapsed() > ECHO {
                drop(emulate_default_handler(signal));
            }
        }
    };
    std::thread::Builder::new().spawn(listen).map(drop)
}
