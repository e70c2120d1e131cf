//! The workers of a session, and the one loop that they run.
//!
//! Worker 0 takes each command from the session and broadcasts it. So the loop is the same on threads,
//! in the processes that a session starts, and on other hosts.

use std::sync::atomic::AtomicBool;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use tripletide_engine::WorkerContext;
use tripletide_engine::runtime::poll_briefly;

use super::attachment::Factory;
use super::command::{Command, Json, Opening, Reply};
use super::processes::{Launch, Membership};
use super::worker::SessionWorker;
use crate::messages::Listener;
use crate::{Error, Query};

/// How often a session that waits asks whether to give up.
const PATIENCE: Duration = Duration::from_millis(50);

/// What the workers of one process get from its builder.
pub struct Local {
    pub opening: Arc<Opening>,
    pub view: Option<Query>,
    pub listener: Option<Listener>,
    pub factory: Option<Factory>,
    pub stop: Arc<AtomicBool>,
    /// Whether the process ends with the session, so that results need not be freed.
    pub ends_process: bool,
}

/// Says whether to give up a call that is under way.
pub type Interrupt = Box<dyn Fn() -> bool + Send + Sync>;

type Interrupter = Arc<OnceLock<Box<dyn Fn() + Send + Sync>>>;

enum Event {
    Reply(Box<Result<Reply, Error>>),
    Ended(Result<(), Error>),
}

/// Worker 0's end of the session.
struct Inbox {
    commands: Mutex<Receiver<Command>>,
    events: Sender<Event>,
    interrupter: Interrupter,
}

/// The session's end of its workers. Dropping it ends them, and waits for that.
pub struct Pool {
    commands: Option<Sender<Command>>,
    events: Mutex<Receiver<Event>>,
    interrupter: Interrupter,
    interrupt: Option<Interrupt>,
    /// How the workers have ended, once they have.
    ending: Option<Result<(), Error>>,
    /// Runs each wait that is too long to poll for.
    pub block: fn(&mut dyn FnMut()),
}

impl Pool {
    /// Starts the workers of process 0, and returns when the first results are ready.
    pub fn start(
        local: Local,
        launch: Launch,
        interrupt: Option<Interrupt>,
    ) -> Result<Self, Error> {
        let (commands, received) = mpsc::channel();
        let (sender, events) = mpsc::channel();
        let interrupter = Interrupter::default();
        let inbox = Inbox {
            commands: Mutex::new(received),
            events: sender.clone(),
            interrupter: Arc::clone(&interrupter),
        };
        std::thread::spawn(move || {
            drop(sender.send(Event::Ended(run(local, &launch, Some(inbox)))))
        });
        let mut pool = Self {
            commands: Some(commands),
            events: Mutex::new(events),
            interrupter,
            interrupt,
            ending: None,
            block: |wait| wait(),
        };
        pool.receive()?;
        Ok(pool)
    }

    /// Has every worker handle `command`, and returns the reply of worker 0.
    pub fn ask(&mut self, command: Command) -> Result<Reply, Error> {
        if let Some(commands) = &self.commands {
            let _ = commands.send(command);
        }
        self.receive()
    }

    /// Ends the workers, and returns the error that has ended them before, if any.
    pub fn end(&mut self) -> Result<(), Error> {
        self.commands = None;
        let events = self.events.get_mut().unwrap_or_else(PoisonError::into_inner);
        let ending = |event| if let Event::Ended(ending) = event { Some(ending) } else { None };
        self.ending
            .get_or_insert_with(|| events.iter().find_map(ending).unwrap_or_else(|| Err(stopped())))
            .clone()
    }

    fn receive(&mut self) -> Result<Reply, Error> {
        while self.ending.is_none() {
            let events = self.events.get_mut().unwrap_or_else(PoisonError::into_inner);
            let mut event =
                poll_briefly(|| events.try_recv().ok()).ok_or(RecvTimeoutError::Timeout);
            if event.is_err() {
                (self.block)(&mut || event = events.recv_timeout(PATIENCE));
            }
            match event {
                Ok(Event::Reply(reply)) => return *reply,
                Ok(Event::Ended(ending)) => self.ending = Some(ending),
                Err(RecvTimeoutError::Disconnected) => break,
                Err(RecvTimeoutError::Timeout) => {
                    if let (Some(interrupt), Some(interrupter)) =
                        (&self.interrupt, self.interrupter.get())
                        && interrupt()
                    {
                        interrupter();
                        break;
                    }
                }
            }
        }
        Err(self.end().err().unwrap_or_else(stopped))
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        let _ = self.end();
    }
}

fn stopped() -> Error {
    Error::Run("the workers have stopped".into())
}

/// Runs the workers of a process other than process 0, until the session ends there.
pub fn follow(local: Local, launch: &Launch) -> Result<(), Error> {
    run(local, launch, None)
}

fn run(local: Local, launch: &Launch, inbox: Option<Inbox>) -> Result<(), Error> {
    let membership = Membership::join(&local.opening, launch)?;
    membership
        .run(move |context| serve(&context, &local, inbox.as_ref().filter(|_| context.is_leader())))
}

/// The life of one worker. Only worker 0 has an `inbox`.
fn serve(context: &WorkerContext, local: &Local, inbox: Option<&Inbox>) -> Result<(), Error> {
    if let Some(inbox) = inbox {
        inbox.interrupter.get_or_init(|| Box::new(context.interrupter()));
    }
    let Json(opening) = context.share(|| Json(Arc::clone(&local.opening)));
    let mut worker = SessionWorker::open(context, &opening, local)?;
    let mut reply = Ok(Reply::default());
    while let Some(Json(command)) = context.broadcast(inbox.and_then(|inbox| inbox.answer(reply))) {
        reply = match worker.handle(&command) {
            // Any other error leaves the graph and the results as they were, and a program may go on.
            Err(error) if opening.setup.is_job || matches!(error, Error::Run(_)) => {
                return Err(error);
            }
            reply => reply,
        };
    }
    Ok(())
}

impl Inbox {
    /// Sends `reply`, and waits for the next command. `None` if the session has ended.
    fn answer(&self, reply: Result<Reply, Error>) -> Option<Json<Command>> {
        self.events.send(Event::Reply(Box::new(reply))).ok()?;
        let commands = self.commands.lock().ok()?;
        let command = poll_briefly(|| commands.try_recv().ok()).or_else(|| commands.recv().ok())?;
        Some(Json(Arc::new(command)))
    }
}
