//! The synthetic data of Literal2Feature: complete trees with literals at their leaves.

use std::io::{self, Write};

/// Each branch has a predicate of its own, so an entity has `branching` to the power of `depth` paths.
#[derive(Clone, clap::Args)]
#[group(skip)]
pub struct Tree {
    /// The number of trees, whose roots have the class `http://example.org/Entity`
    #[arg(long, value_name = "N")]
    pub entities: u64,
    /// The number of children of each inner node
    #[arg(long, value_name = "B", value_parser = clap::value_parser!(u32).range(1..))]
    pub branching: u32,
    /// The number of steps from a root to its literals
    #[arg(long, value_name = "D", value_parser = clap::value_parser!(u8).range(1..=64))]
    pub depth: u8,
    /// What the literals are drawn from
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
}

impl Tree {
    /// Writes N-Triples.
    pub fn write(&self, to: &mut impl Write) -> io::Result<()> {
        let mut random = crate::random::Random::new(self.seed, 0);
        (0..self.entities).try_for_each(|entity| {
            writeln!(to, "<http://example.org/e{entity}> <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <http://example.org/Entity> .")?;
            self.branch(&format!("e{entity}"), self.depth, &mut random, to)
        })
    }

    fn branch(
        &self,
        node: &str,
        depth: u8,
        random: &mut crate::random::Random,
        to: &mut impl Write,
    ) -> io::Result<()> {
        (0..self.branching).try_for_each(|child| {
            write!(to, "<http://example.org/{node}> <http://example.org/p{child}> ")?;
            match depth {
                1 => writeln!(to, "\"{}\" .", random.below(1000)),
                _ => writeln!(to, "<http://example.org/{node}-{child}> .")
                    .and_then(|()| self.branch(&format!("{node}-{child}"), depth - 1, random, to)),
            }
        })
    }
}
