//! Starts timely workers, alone or as one process of a cluster, and ends them together.

mod channel;
mod connect;
mod handshake;
mod heartbeat;
mod watch;

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::{AllocatorBuilder, Hooks, initialize_from};
use timely::worker::Worker;

pub use connect::Peers;
pub(crate) use watch::Watch;

use crate::{Error, WorkerContext};

/// How long a failed run waits for its workers to clean up, such as to remove a partial output.
const GRACE: Duration = Duration::from_secs(2);

/// Runs `work` on `workers` threads, joined to `peers` if given, and returns each thread's result.
///
/// If a thread panics or a peer is lost, the other threads stop the next time they wait for each
/// other. This function waits only briefly for them, because one may be blocked on input that never
/// arrives.
pub fn run<T, F>(workers: usize, peers: Option<Peers>, work: F) -> Result<Vec<T>, Error>
where
    T: Send + 'static,
    F: Fn(WorkerContext) -> T + Send + Sync + 'static,
{
    let (events, received) = mpsc::channel();
    let failures = events.clone();
    let ended = events.clone();
    let watch = Arc::new(Watch::new(move |error| drop(failures.send(Err(error)))));
    let (builders, network) = allocators(workers, peers, &watch)?;

    let shared = Arc::clone(&watch);
    let (leaving, left) = mpsc::channel();
    let guards = initialize_from(builders, network, move |allocator| {
        shared.enlist();
        let config = timely::WorkerConfig::default().idle_spin(Duration::ZERO);
        // A worker without a clock never parks.
        let mut worker = Worker::new(config, allocator, Some(Instant::now()));
        let context = WorkerContext::new(worker.clone(), Arc::clone(&shared), workers);
        let finish = AssertUnwindSafe(|| {
            let result = work(context.clone());
            // No peer hangs up before it has passed this barrier.
            shared.expect_hang_ups();
            context.all_gather(());
            result
        });
        match catch_unwind(finish) {
            Ok(result) => {
                drop(events.send(Ok(Some((worker.index(), result)))));
                for id in worker.installed_dataflows() {
                    worker.drop_dataflow(id);
                }
            }
            Err(panic) => {
                shared.fail(Error::Panicked(describe(&*panic)));
                // Dropping the channels would tell the peers that all went well.
                std::mem::forget((worker, context));
                let _ = leaving.send(());
            }
        }
    })
    .map_err(|reason| Error::Connect(format!("cannot start {workers} workers: {reason}")))?;

    match received.iter().filter_map(Result::transpose).take(workers).collect::<Result<Vec<_>, _>>()
    {
        Ok(mut results) => {
            // Dropping the guards blocks until the peers disconnect, which a peer that has just
            // frozen never does.
            std::thread::spawn(move || {
                drop(guards);
                drop(ended.send(Ok(None)));
            });
            drop(received.recv());
            watch.rest();
            results.sort_by_key(|(index, _)| *index);
            Ok(results.into_iter().map(|(_, result)| result).collect())
        }
        Err(error) => {
            let deadline = Instant::now() + GRACE;
            for _ in 0..workers {
                let _ = left.recv_timeout(deadline.saturating_duration_since(Instant::now()));
            }
            std::mem::forget(guards);
            Err(error)
        }
    }
}

/// Keeps timely's network threads alive, and joins them when dropped.
type Network = Box<dyn std::any::Any + Send>;

/// Creates timely's channel allocators, after connecting to `peers` if given.
fn allocators(
    workers: usize,
    peers: Option<Peers>,
    watch: &Arc<Watch>,
) -> Result<(Vec<AllocatorBuilder>, Network), Error> {
    let hooks = Hooks::default();
    let local = ProcessBuilder::new_typed_vector(workers, hooks.refill.clone(), None);
    let Some(peers) = peers else {
        return Ok((local.into_iter().map(AllocatorBuilder::Process).collect(), Box::new(())));
    };
    let process = peers.process;
    let broken = |error| Error::Connect(format!("cannot use a connection to a peer: {error}"));
    let guard = |(peer, [data, heartbeat]): (usize, [Option<_>; 2])| {
        data.zip(heartbeat).map(|pair| watch.guard(&peers, peer, pair.into())).transpose()
    };
    let sockets = peers.connect(workers)?.into_iter().enumerate().map(guard);
    let sockets = sockets.collect::<Result<_, _>>().map_err(broken)?;
    let (builders, threads) =
        initialize_networking_from_sockets(local, sockets, process, workers, hooks)
            .map_err(broken)?;
    Ok((builders.into_iter().map(AllocatorBuilder::Tcp).collect(), Box::new(threads)))
}

/// Unwinds out of a worker's closure after a failure elsewhere, without printing a panic message.
pub(crate) fn abandon() -> ! {
    resume_unwind(Box::new("another worker failed"))
}

fn describe(panic: &(dyn std::any::Any + Send)) -> String {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("it panicked").to_owned()
}
