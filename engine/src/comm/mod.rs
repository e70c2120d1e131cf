//! All-to-all exchanges among the workers, over one timely channel.
//!
//! The exchanges are collective operations, as in MPI: every worker must make the same sequence of
//! calls. In each call a worker sends one message to every peer and waits for one from each, so a
//! superstep costs one network hop and needs no progress tracking.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::io::Write;
use std::rc::Rc;
use std::task::Poll;

use bytemuck::Pod;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use timely::Bincode;
use timely::bytes::arc::Bytes;
use timely::communication::{Bytesable, Pull, Push};
use timely::scheduling::Activator;
use timely::worker::Worker;

pub use timely::ExchangeData;

use crate::make_room;

thread_local! {
    static EXCHANGES: Cell<u64> = const { Cell::new(0) };
}

/// How many exchanges this worker has completed, with all its communicators.
pub(crate) fn exchanges() -> u64 {
    EXCHANGES.get()
}

/// One worker's handle for collective operations with all workers.
pub struct Communicator {
    index: usize,
    peers: usize,
    ports: RefCell<Ports>,
    activator: Activator,
}

struct Ports {
    pushers: Vec<Box<dyn Push<Envelope>>>,
    puller: Box<dyn Pull<Envelope>>,
    /// A fast peer can be one exchange ahead, so messages queue by sender.
    inboxes: Vec<VecDeque<Body>>,
}

impl Communicator {
    /// Opens a channel whose messages activate the operator at `address`.
    pub(crate) fn new(worker: &Worker, address: Rc<[usize]>) -> Self {
        let activator = worker.activator_for(Rc::clone(&address));
        let (pushers, puller) = worker.allocate(worker.new_identifier(), address);
        let inboxes = pushers.iter().map(|_| VecDeque::new()).collect();
        let ports = RefCell::new(Ports { pushers, puller, inboxes });
        Self { index: worker.index(), peers: worker.peers(), ports, activator }
    }

    /// This worker's index.
    pub fn index(&self) -> usize {
        self.index
    }

    /// The number of workers in all processes.
    pub fn peers(&self) -> usize {
        self.peers
    }

    /// An empty message for each worker.
    pub fn outboxes<T: Default>(&self) -> Vec<T> {
        (0..self.peers).map(|_| T::default()).collect()
    }

    /// An empty list for each worker, with room for its share of `count` items.
    pub fn lists_for<T>(&self, count: usize) -> Vec<Vec<T>> {
        (0..self.peers).map(|_| Vec::with_capacity(room_for_share(count, self.peers))).collect()
    }

    /// Sends `outgoing[i]` to worker `i`, and returns the message from each worker, in worker
    /// order.
    pub async fn all_to_all<T: ExchangeData>(&self, outgoing: Vec<T>) -> Vec<T> {
        assert_eq!(outgoing.len(), self.peers, "one message for each worker");
        if self.peers == 1 {
            return outgoing;
        }
        for (to, message) in outgoing.into_iter().enumerate() {
            self.send(to, Body::Typed(Box::new(Bincode::from(message))));
        }
        let bodies = std::future::poll_fn(|_| self.receive()).await;
        bodies.into_iter().map(Body::open).collect()
    }

    /// Every worker's `value`, in worker order.
    pub async fn all_gather<T: ExchangeData + Clone>(&self, value: T) -> Vec<T> {
        self.all_to_all(vec![value; self.peers]).await
    }

    /// Returns worker 0's `value` on every worker.
    pub async fn broadcast<T: ExchangeData + Clone>(&self, value: T) -> T {
        self.all_gather(value).await.swap_remove(0)
    }

    /// The element-wise sums of `values` over all workers. The result is bit-identical on every
    /// worker, even for floats.
    pub async fn all_reduce<T, const N: usize>(&self, values: [T; N]) -> [T; N]
    where
        T: ExchangeData + Copy + std::iter::Sum,
        [T; N]: ExchangeData,
    {
        let all = self.all_gather(values).await;
        std::array::from_fn(|i| all.iter().map(|values| values[i]).sum())
    }

    /// Whether `flag` is set on any worker.
    pub async fn any(&self, flag: bool) -> bool {
        self.all_gather(flag).await.contains(&true)
    }

    /// Like [`Self::all_to_all`], for lists of plain data, which cross the network as raw bytes.
    pub async fn shuffle<T: Pod + Send>(&self, outgoing: Vec<Vec<T>>) -> Vec<Vec<T>> {
        let columns = self.all_to_all(outgoing.into_iter().map(Column).collect()).await;
        columns.into_iter().map(|column| column.0).collect()
    }

    /// Sends each item to the worker `owner(item)`, and returns the items that this worker
    /// received.
    pub async fn route<T: ExchangeData>(
        &self,
        items: impl IntoIterator<Item = T>,
        owner: impl Fn(&T) -> usize,
    ) -> Vec<T> {
        let items = items.into_iter();
        let mut outgoing = self.lists_for(items.size_hint().0);
        items.for_each(|item| {
            let list = &mut outgoing[owner(&item)];
            make_room(list, 1);
            list.push(item);
        });
        let mut incoming = self.all_to_all(outgoing).await.into_iter();
        let mut all = incoming.next().unwrap_or_default();
        all.reserve(incoming.as_slice().iter().map(Vec::len).sum());
        incoming.for_each(|mut more| all.append(&mut more));
        all
    }

    /// A request-response exchange. Sends each question to the worker `owner(question)`, which
    /// calls its `answer` function. Returns the answers in the order of `questions`.
    pub async fn ask<Q: Pod + Send, A: ExchangeData>(
        &self,
        questions: &[Q],
        owner: impl Fn(&Q) -> usize,
        mut answer: impl FnMut(Q) -> A,
    ) -> Vec<A> {
        self.ask_in_lists(questions, owner, |list| list.into_iter().map(&mut answer).collect())
            .await
    }

    /// Like [`Self::ask`], but `answer` gets all questions from one worker at once, and must return
    /// one answer for each, in order.
    pub async fn ask_in_lists<Q: Pod + Send, A: ExchangeData>(
        &self,
        questions: &[Q],
        owner: impl Fn(&Q) -> usize,
        answer: impl FnMut(Vec<Q>) -> Vec<A>,
    ) -> Vec<A> {
        let mut outgoing = self.lists_for(questions.len());
        for question in questions {
            outgoing[owner(question)].push(*question);
        }
        let answers = self.shuffle(outgoing).await.into_iter().map(answer).collect();
        let answers: Vec<Vec<A>> = self.all_to_all(answers).await;
        let mut answers: Vec<_> = answers.into_iter().map(Vec::into_iter).collect();
        let next = |question| answers[owner(question)].next().expect("each question has an answer");
        questions.iter().map(next).collect()
    }

    /// Lets other operators run until `attempt` gives a value.
    pub(crate) async fn retry<T>(&self, mut attempt: impl FnMut() -> Option<T>) -> T {
        let again = || {
            self.activator.activate();
            Poll::Pending
        };
        std::future::poll_fn(|_| attempt().map_or_else(again, Poll::Ready)).await
    }

    fn send(&self, to: usize, body: Body) {
        let ports = &mut *self.ports.borrow_mut();
        if to == self.index {
            ports.inboxes[to].push_back(body);
        } else {
            ports.pushers[to].send(Envelope { from: self.index, body });
            ports.pushers[to].done();
        }
    }

    fn receive(&self) -> Poll<Vec<Body>> {
        let ports = &mut *self.ports.borrow_mut();
        while let Some(Envelope { from, body }) = ports.puller.recv() {
            ports.inboxes[from].push_back(body);
        }
        if ports.inboxes.iter().any(VecDeque::is_empty) {
            return Poll::Pending;
        }
        EXCHANGES.set(EXCHANGES.get() + 1);
        Poll::Ready(ports.inboxes.iter_mut().filter_map(VecDeque::pop_front).collect())
    }
}

/// The capacity for one worker's share of `count` items, with a margin for skew.
pub(crate) fn room_for_share(count: usize, workers: usize) -> usize {
    (count + count / 8) / workers
}

/// A message with the index of its sender.
struct Envelope {
    from: usize,
    body: Body,
}

/// A message is moved between threads, and serialized only between processes.
enum Body {
    Typed(Box<dyn Payload>),
    Serialized(Bytes),
}

impl Body {
    fn open<T: ExchangeData>(self) -> T {
        match self {
            Body::Typed(payload) => {
                let payload: Box<dyn Any> = payload;
                payload
                    .downcast::<Bincode<T>>()
                    .expect("workers exchange in the same order")
                    .payload
            }
            Body::Serialized(bytes) => Bincode::<T>::from_bytes(bytes).payload,
        }
    }
}

/// A type-erased message that can be serialized.
trait Payload: Any + Send {
    fn length(&self) -> usize;
    fn write(&self, writer: &mut dyn Write);
}

impl<T: ExchangeData> Payload for Bincode<T> {
    fn length(&self) -> usize {
        self.length_in_bytes()
    }

    fn write(&self, mut writer: &mut dyn Write) {
        self.into_bytes(&mut writer);
    }
}

impl Bytesable for Envelope {
    fn from_bytes(mut bytes: Bytes) -> Self {
        let from = u64::from_le(bytemuck::pod_read_unaligned(&bytes.extract_to(8)));
        Self { from: from as usize, body: Body::Serialized(bytes) }
    }

    fn length_in_bytes(&self) -> usize {
        8 + match &self.body {
            Body::Typed(payload) => payload.length(),
            Body::Serialized(bytes) => bytes.len(),
        }
    }

    fn into_bytes<W: Write>(&self, writer: &mut W) {
        const RESERVED: &str = "timely reserves room for a message";
        writer.write_all(&(self.from as u64).to_le_bytes()).expect(RESERVED);
        match &self.body {
            Body::Typed(payload) => payload.write(writer),
            Body::Serialized(bytes) => writer.write_all(bytes).expect(RESERVED),
        }
    }
}

/// A vector of plain data that is serialized as one block of bytes.
#[derive(Clone, Debug)]
pub struct Column<T>(pub Vec<T>);

impl<T> Default for Column<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Pod> Serialize for Column<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(bytemuck::cast_slice(&self.0))
    }
}

impl<'de, T: Pod> Deserialize<'de> for Column<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        <&[u8]>::deserialize(deserializer).map(|bytes| Self(bytemuck::pod_collect_to_vec(bytes)))
    }
}
