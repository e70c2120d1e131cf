//! Decides which nodes run in which superstep.
//!
//! Neighbours that move at once can undo each other's gain. So each pass divides its nodes into classes by a
//! hash, and a superstep runs one class. The order depends on the graph alone, and not on the workers.

use tripletide_engine::comm::Communicator;

use super::network::Node;

/// Hashes two numbers.
#[inline]
pub fn mix(a: u64, b: u64) -> u64 {
    let step = |x: u64| (x ^ x >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93);
    let x = step(step(a ^ b.wrapping_mul(0x9e37_79b9_7f4a_7c15)));
    x ^ x >> 32
}

pub struct Agenda {
    salt: u64,
    /// The number of passes that have begun.
    pub passes: u32,
    /// The class that runs now.
    current: usize,
    /// The nodes of each class that have yet to run in this pass, and last those for the next pass.
    waiting: Vec<Vec<Node>>,
}

impl Agenda {
    /// There may be up to 63 `classes`.
    pub fn new(classes: usize, salt: u64, nodes: Vec<Node>) -> Self {
        let mut waiting = vec![Vec::new(); classes];
        waiting.push(nodes);
        Self { salt, passes: 0, current: classes, waiting }
    }

    #[inline]
    fn class(&self, key: u64) -> usize {
        (((mix(key, self.salt) >> 32) * (self.waiting.len() as u64 - 1)) >> 32) as usize
    }

    /// Whether a node with `key` would run in this superstep.
    #[inline]
    pub fn is_running(&self, key: u64) -> bool {
        self.class(key) == self.current
    }

    /// Has a node run at its next turn. It must not be waiting already.
    #[inline]
    pub fn add(&mut self, node: Node, key: u64) {
        let class = self.class(key);
        let place = if class > self.current { class } else { self.waiting.len() - 1 };
        self.waiting[place].push(node);
    }

    /// This worker's nodes of the next superstep, or `None` if no worker has any. All workers call this.
    pub async fn next(
        &mut self,
        comm: &Communicator,
        key: impl Fn(Node) -> u64,
    ) -> Option<Vec<Node>> {
        let later = self.waiting.len() - 1;
        loop {
            let first = self.waiting.iter().position(|nodes| !nodes.is_empty());
            self.current = comm.all_gather(first).await.into_iter().flatten().min()?;
            let mut nodes = std::mem::take(&mut self.waiting[self.current]);
            if !nodes.is_sorted() {
                nodes.sort_unstable();
            }
            if self.current < later {
                return Some(nodes);
            }
            self.passes += 1;
            self.salt = mix(self.salt, 1);
            for node in nodes {
                let class = self.class(key(node));
                self.waiting[class].push(node);
            }
        }
    }
}
